"""Why a link is or is not possible in the paper's model, in words and as a picture."""

from collections.abc import Iterator

from fdflow.models.paper.survey import LinkBudget, Survey
from fdflow.report.link_text import (
    budget_line,
    clearance,
    fade_depth,
    guesses,
    masts,
    path_facts,
    subject,
    table_facts,
    wire_facts,
)
from fdflow.report.profile import profile_png
from fdflow.report.reflection_plot import MOST_SHOWN
from fdflow.report.text import counted
from fdflow.scenario.model import Scenario


def explain_link(scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
    survey = Survey(scenario, sender_id, receiver_id)
    return link_text(survey), profile_png(survey, headline(survey))


def headline(survey: Survey) -> str:
    return f"{subject(survey)} {'is possible' if survey.is_candidate else 'is not possible'}"


def link_text(survey: Survey) -> str:
    tables = table_facts(survey, survey.is_candidate) if survey.has_direct_path else _no_path_facts(survey)
    sections = {
        f"{headline(survey)}.": [*tables, *path_facts(survey), *clearance(survey), *guesses(survey)],
        "To clear the path, raise one of:": [] if survey.is_clear else list(masts(survey)),
    }
    if survey.has_direct_path:
        sections["Link budget, at full power and with no interference:"] = list(_budget_lines(survey.budget()))
        sections["Reflections, beside the direct path and through both antennas:"] = list(_reflection_lines(survey))
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)


def _no_path_facts(survey: Survey) -> Iterator[str]:
    yield "input.paths has no direct path between the two sites."
    yield from wire_facts(survey)


def _budget_lines(budget: LinkBudget) -> Iterator[str]:
    rows = [
        ("transmit power", budget.power_dbm, "dBm"),
        *((name, value_db, "dB") for name, value_db in budget.terms_db.items() if value_db),
        ("received", budget.received_dbm, "dBm"),
        ("noise on one subchannel", budget.noise_dbm, "dBm"),
        ("SNR on one subchannel", budget.received_dbm - budget.noise_dbm, "dB"),
        (f"capacity on {counted(budget.n_subchannels, 'subchannel')}", budget.capacity_mbps, "Mbit/s"),
    ]
    return (budget_line(*row) for row in rows)


def _reflection_lines(survey: Survey) -> Iterator[str]:
    for number, reflection in enumerate(survey.reflections[:MOST_SHOWN], 1):
        way = f"{number}: {counted(reflection.bounces, 'bounce')}, {reflection.length_m:,.1f} m"
        yield budget_line(way, reflection.share_db, "dB")
    if len(survey.reflections) > MOST_SHOWN:
        yield f"and {len(survey.reflections) - MOST_SHOWN:,} weaker"
    if survey.reflections:
        yield f"In their worst phases they would fade the link by {fade_depth(survey)}."
    elif survey.scenario.paths is not None or survey.scenario.settings.propagation.reflections:
        yield "none"
