"""What a command says of a finished run."""

from fdflow.cli.arguments import DONE, PARTIAL
from fdflow.core.plans import VerifiedPlan
from fdflow.engine.record import Record
from fdflow.models.choice import model_of
from fdflow.report.digest import Digest, by_cause, cautions, cost_parts, pays_only_power, served_of
from fdflow.report.text import counted, money, one_line


def print_summary(record: Record, run: str) -> int:
    """Returns the exit code."""
    plan, scenario = record.plan, record.scenario
    digest = model_of(scenario).digest(plan)
    rows = plan_rows(plan, digest, scenario.settings.cost.currency, decimals=1)
    if record.margin_widens_gap:
        spent = money(record.spent_on_margin, scenario.settings.cost.currency, 2)
        rows.append(("spent", f"{spent} on power for margin, which the cost and the gap include"))
    if orders := model_of(scenario).order_summary(record):
        rows.append(("orders", orders))
    for state, sites in (("unserved", plan.unserved), ("exposed", plan.exposed)):
        rows += [(state, line) for line in by_cause(plan, sites)]
    rows += [("caution", caution) for caution in cautions(scenario, digest)]
    rows += [("warning", notice.message) for notice in scenario.warnings]
    rows += [("plan", f"{run.rstrip('/')}/plan.json"), ("report", f"{run.rstrip('/')}/report.html")]
    print(aligned(f"{one_line(scenario.settings.name)}: {plan.status} plan, verified under exact SINR", rows))
    return PARTIAL if plan.status == "partial" else DONE


def plan_rows(plan: VerifiedPlan, digest: Digest, currency: str, decimals: int) -> list[tuple[str, str]]:
    n_served, n_sites = served_of(plan)
    parts = (f"{part} {cost:,.{decimals}f}" for part, cost in cost_parts(plan).items())
    gap = (
        "no bound was proven" if plan.gap is None else f"{plan.gap:.1%} (lower bound {plan.lower_bound:,.{decimals}f})"
    )
    return [
        ("cost", f"{money(plan.cost, currency, decimals)} ({', '.join(parts)})"),
        ("gap", "none, since nothing is bought" if pays_only_power(plan) else gap),
        *digest.money,
        ("served", f"{n_served:,} of {counted(n_sites, 'site')}"),
        ("uses", ", ".join(digest.size)),
        *digest.details.items(),
        *digest.margins.items(),
        *([("survives", digest.survives)] if digest.survives else []),
        *(("dear", line) for line in digest.dear_sites),
    ]


def aligned(title: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {label:<9}{one_line(text)}" for label, text in rows)])
