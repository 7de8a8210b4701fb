"""What a command says of a finished run."""

from fdflow.city.run.record import RunRecord
from fdflow.cli.exit_codes import DONE, PARTIAL
from fdflow.report.cautions import cautions
from fdflow.report.text import counted, one_line


def print_summary(record: RunRecord, run: str) -> int:
    """Returns the exit code."""
    plan, costs, n_sites = record.plan, record.plan.costs, record.plan.network.n_sites
    links = counted(int(plan.allocation.is_powered.sum()), "link")
    bound = "no bound was proven" if plan.gap is None else f"{plan.gap:.1%} (lower bound {plan.lower_bound:,.1f})"
    rows = [
        (
            "cost",
            f"{plan.cost:,.1f} (links {costs.links:,.1f}, spectrum {costs.spectrum:,.1f}, power {costs.power:,.1f})",
        ),
        ("gap", bound),
        ("served", f"{n_sites - len(plan.unserved):,} of {counted(n_sites, 'site')}"),
        ("uses", f"{links}, {counted(plan.n_subchannels, 'subchannel')}"),
    ]
    for site in plan.unserved:
        rows.append(("unserved", f"{site}: {plan.reasons[site].reason}" if site in plan.reasons else site))
    rows += [("caution", caution) for caution in cautions(record.scenario)]
    rows += [("warning", notice.message) for notice in record.scenario.warnings]
    rows += [("plan", f"{run.rstrip('/')}/plan.json"), ("report", f"{run.rstrip('/')}/report.html")]
    print(f"{one_line(record.scenario.settings.name)}: {plan.status} plan, verified under exact SINR")
    for label, text in rows:
        print(f"  {label:<9}{one_line(text)}")
    return PARTIAL if plan.unserved else DONE
