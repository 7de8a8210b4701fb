"""One path in the paper's model: whether it may have a link, in words and as a picture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.models.paper.city.network import City, build_city
from fdflow.models.paper.verifier import radio_mbps
from fdflow.radio.blocks import BlockReader, count_blocks, trace_block
from fdflow.radio.candidates import choose_candidates
from fdflow.radio.survey import PathSurvey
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


@dataclass(frozen=True)
class LinkBudget:
    """One direction at full power, with no interference."""

    power_dbm: float
    terms_db: dict[str, float]  # gains and, below zero, losses
    noise_dbm: float
    capacity_mbps: float
    n_subchannels: int  # that reach this capacity

    @property
    def received_dbm(self) -> float:
        return self.power_dbm + sum(self.terms_db.values())


class Survey(PathSurvey):
    @cached_property
    def is_candidate(self) -> bool:
        paths = np.array([[self.sender], [self.receiver]])[:, : int(self.is_clear and not self.is_too_long)]
        links = choose_candidates(self.scenario, *paths)
        return bool((links.has_radio & (links.senders == self.sender) & (links.receivers == self.receiver)).any())

    @property
    def has_direct_path(self) -> bool:
        return bool(self._aimed.n_links)

    def budget(self) -> LinkBudget:
        city, codes = self._aimed, dict(BlockReader(self._blocks, 2).rows())[0][0]
        terms_db = self._terms_db(city.path_model, codes, float(city.path_gain[1, 0]), city.antenna.gain_dbi)
        power_w, noise_dbm = min(city.link_power_w[0], city.site_power_w[0]), self.scenario.settings.radio.noise_dbm
        return LinkBudget(10 * math.log10(power_w) + 30, terms_db, noise_dbm, *_best_split(city, power_w))

    @cached_property
    def _aimed(self) -> City:
        return build_city(self._ends_alone(self.scenario), self._blocks)

    @cached_property
    def _blocks(self) -> list[xr.Dataset]:
        pair = self._ends_alone(self.scenario)
        return [trace_block(pair, index, self._obstacles) for index in range(count_blocks(pair))]


def _best_split(city: City, power_w: float) -> tuple[float, int]:
    """The most that the city's one link carries with its power split evenly, and over how many subchannels."""
    snr = np.sort(power_w * city.desired_gain[0] / city.noise_w[0])[::-1]
    rates_mbps = [radio_mbps(city, snr[:count] / count).sum() for count in range(1, len(snr) + 1)]
    return float(max(rates_mbps)), int(np.argmax(rates_mbps)) + 1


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
