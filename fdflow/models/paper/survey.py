"""One path in detail in the paper's model: whether it may have a link, and its link budget."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.models.paper.city.network import City, build_city
from fdflow.models.paper.verifier import radio_mbps
from fdflow.radio.blocks import BlockReader, count_blocks, trace_block
from fdflow.radio.candidates import choose_candidates
from fdflow.radio.survey import PathSurvey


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
