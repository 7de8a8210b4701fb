"""Why a link is or is not possible with each radio and sector of a catalogue, in words."""

import math
from collections.abc import Iterator, Sequence

from fdflow.models.equipment.survey import LinkBudget, Outage, RadioSurvey, Setting, survey_radios
from fdflow.physics.weather.climate import MINUTES_PER_YEAR
from fdflow.report import link_text
from fdflow.report.profile import profile_png
from fdflow.report.text import one_line
from fdflow.scenario.model import Scenario
from fdflow.scenario.products import Sector

_COLUMNS = "{:<22}{:>9}{:>10}{:>10}{:>22}{:>22}"


def explain_link(scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
    surveys = survey_radios(scenario, sender_id, receiver_id)
    lowest = min(surveys, key=lambda survey: survey.band.frequency_ghz)
    higher_ghz = sorted({survey.band.frequency_ghz for survey in surveys})[1:]
    return explain_radios(surveys), profile_png(lowest, radios_headline(surveys), higher_ghz)


def radios_headline(surveys: Sequence[RadioSurvey]) -> str:
    possible = [_name(survey) for survey in surveys if survey.is_candidate]
    verdict = f"is possible with {', '.join(possible)}" if possible else "is not possible"
    return f"{link_text.subject(surveys[0])} {verdict}"


def explain_radios(surveys: Sequence[RadioSurvey]) -> str:
    """What holds for all radios, and then each band with its own."""
    widest = min(surveys, key=lambda survey: survey.band.frequency_ghz)  # of the Fresnel zones
    facts = [*link_text.table_facts(widest, widest.is_open), *link_text.path_facts(widest), *link_text.guesses(widest)]
    sections = {f"{radios_headline(surveys)}.": facts}
    for band in dict.fromkeys(survey.band for survey in surveys):
        in_band = [survey for survey in surveys if survey.band == band]
        sections[f"Band {one_line(band.name)}, at {band.frequency_ghz:g} GHz:"] = list(_band_lines(in_band[0]))
        sections |= {_verdict(survey): list(_radio_lines(survey)) for survey in in_band}
    sections["Budgets are at full power and with no interference. Rates are for each direction."] = []
    if any(isinstance(survey.radio, Sector) for survey in surveys):
        sections[" ".join(_sector_notes(widest))] = []
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())


def _name(survey: RadioSurvey) -> str:
    is_sector = isinstance(survey.radio, Sector)
    return one_line(f"{survey.radio.name} to {survey.partner.name}" if is_sector else survey.radio.name)


def _sector_notes(survey: RadioSurvey) -> Iterator[str]:
    yield "A sector is taken to be aimed along this link, and to give it all its airtime."
    ends = survey.ends
    is_barred = [False, False] if ends.can_relay is None else (ends.can_relay == 0) & ~ends.may_be_root
    if barred := [one_line(site) for site, is_so in zip(ends.ids, is_barred, strict=True) if is_so]:
        yield f"{' and '.join(barred)} cannot relay, and so can have a client but no sector."


def _band_lines(survey: RadioSurvey) -> Iterator[str]:
    yield from list(link_text.clearance(survey, "The worst obstacle")) or ["The path is clear."] * survey.is_clear
    if not survey.is_clear:
        yield "To clear the path, raise one of:"
        yield from (f"  {line}" for line in link_text.masts(survey))


def _verdict(survey: RadioSurvey) -> str:
    kind = "Sector" if isinstance(survey.radio, Sector) else "Radio"
    name = f"{kind} {_name(survey)}{', which is built here,' * survey.is_built}"
    if survey.is_candidate:
        return f"{name} is possible."
    if not survey.has_direct_path:
        return f"{name} is not possible: input.paths has no direct path at {survey.band.frequency_ghz:g} GHz."
    causes = []
    if not survey.is_open and (survey.scenario.allowed is not None or len(survey.listed(survey.scenario.forbidden))):
        causes.append("the link is not allowed")
    elif not survey.is_open:
        causes += ["the path is not clear"] * (not survey.is_clear) + ["the link is too long"] * survey.is_too_long
    if math.isinf(survey.shortfall_db):
        causes.append("no channel's EIRP limit leaves both ends a power")
    elif survey.shortfall_db > 0:
        causes.append(f"it is short of its first step by {math.ceil(10 * survey.shortfall_db) / 10:.1f} dB")
    return f"{name} is not possible: {', and '.join(causes)}."


def _radio_lines(survey: RadioSurvey) -> Iterator[str]:
    if not survey.has_direct_path:
        return
    for budget in survey.budgets:
        if len(survey.budgets) > 1:
            yield f"From {one_line(budget.sender.name)} to {one_line(budget.receiver.name)}:"
        yield from _budget_lines(survey, budget)
    if (ratio := max(survey.band.phase_shares) / min(survey.band.phase_shares)) > 1:
        yield f"In half duplex these are the rates of the shorter phase. The longer carries {ratio:.3g} times as much."
    if survey.reflections and survey.partner == survey.radio:
        yield f"In their worst phases its own reflections would fade it by {link_text.fade_depth(survey)}."


def _budget_lines(survey: RadioSurvey, budget: LinkBudget) -> Iterator[str]:
    most_dbm = min(budget.sender.max_power_dbm, max(survey.radio.mcs_max_power_dbm, default=math.inf))
    is_limited = budget.power_dbm < math.floor(most_dbm)
    yield link_text.budget_line("power, at the EIRP limit" if is_limited else "transmit power", budget.power_dbm, "dBm")
    yield from (link_text.budget_line(name, value_db, "dB") for name, value_db in budget.terms_db.items() if value_db)
    yield link_text.budget_line("received", budget.received_dbm, "dBm")
    outages = ("fades take this step", "fades take the link") if survey.has_weather else ("", "")
    yield _COLUMNS.format("channel", "SINR, dB", "bit/s/Hz", "Mbit/s", *outages).rstrip()
    for setting in budget.settings:
        yield _setting_line(setting) + f"  at {setting.power_dbm} dBm" * (setting.power_dbm < budget.power_dbm)


def _setting_line(setting: Setting) -> str:
    channel = f"{setting.channel_mhz:g} MHz{', full duplex' * setting.is_full_duplex}"
    sinr_db = math.floor(10 * setting.sinr_db) / 10  # so that it never seems to reach a step that it misses
    numbers = f"{sinr_db:z.1f}", f"{setting.bit_per_hz:g}", f"{setting.mbps:,.1f}"
    return _COLUMNS.format(channel, *numbers, _yearly(setting.step_outage), _yearly(setting.link_outage)).rstrip()


def _yearly(outage: Outage | None) -> str:
    if outage is None:
        return ""
    bound = {"better than": "under ", "worse than": "over ", "": ""}[outage.qualifier]
    return f"{bound}{outage.share * MINUTES_PER_YEAR:,.1f} min/year"
