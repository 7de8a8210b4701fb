"""What a command says of a finished run."""

from fdflow.cli.exit_codes import DONE, PARTIAL
from fdflow.engine.record import Record
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.report.cautions import cautions
from fdflow.report.summary import fibre_to_buy, plan_size, radios_to_buy, survival_terms
from fdflow.report.text import counted, money, one_line


def print_summary(record: Record, run: str) -> int:
    """Returns the exit code."""
    plan, n_sites = record.plan, record.plan.network.n_sites
    parts = ", ".join(f"{part} {cost:,.1f}" for part, cost in vars(plan.costs).items())
    bound = "no bound was proven" if plan.gap is None else f"{plan.gap:.1%} (lower bound {plan.lower_bound:,.1f})"
    rows = [
        ("cost", f"{money(plan.cost, record.scenario.settings.cost.currency, 1)} ({parts})"),
        ("gap", bound),
        ("served", f"{n_sites - len(plan.unserved):,} of {counted(n_sites, 'site')}"),
        ("uses", ", ".join(plan_size(plan))),
    ]
    if isinstance(plan, EquipmentPlan):
        rows += [("to buy", radios_to_buy(plan)), ("fibre", fibre_to_buy(plan))]
        rows += [("survives", survival_terms(plan))] if plan.network.survive else []
    for state, sites in (("unserved", plan.unserved), ("exposed", plan.exposed)):
        rows += [(state, f"{site}: {plan.reasons[site].reason}" if site in plan.reasons else site) for site in sites]
    rows += [("caution", caution) for caution in cautions(record.scenario)]
    rows += [("warning", notice.message) for notice in record.scenario.warnings]
    rows += [("plan", f"{run.rstrip('/')}/plan.json"), ("report", f"{run.rstrip('/')}/report.html")]
    print(f"{one_line(record.scenario.settings.name)}: {plan.status} plan, verified under exact SINR")
    for label, text in rows:
        print(f"  {label:<9}{one_line(text)}")
    return PARTIAL if plan.status == "partial" else DONE
