"""Saving spectrum that has a price, by searching again on fewer channels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.useful_radios import is_useful
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue

_MOST_FAILURES = 3  # in narrowing one block; each halves the cut, so more would gain little


def channels_in_use(catalogue: Catalogue, design: Design) -> Bools:
    """Those that cost nothing more: all of a free band's, and else those below the top in use in each block."""
    channels, used = catalogue.channels, design.units.channel[design.units.channel != NO_CHANNEL]
    top_mhz = np.full((len(catalogue.bands), 1 + channels.block.max(initial=0)), -np.inf)
    top_mhz[[not band.price_per_mhz for band in catalogue.bands]] = np.inf
    np.maximum.at(top_mhz, (channels.band[used], channels.block[used]), channels.high_mhz[used])
    return np.asarray(channels.high_mhz <= top_mhz[channels.band, channels.block])


@dataclass(frozen=True, eq=False)
class SpectrumTrials:
    network: EquipmentNetwork
    is_paid: Bools  # (channel,) by the rest of the city
    share: float  # of the price of spectrum, that falls to this part of the city
    score: Callable[[Step], Score]
    search: Callable[[Design, Bools, Budget], Step | None]  # from a design, on the channels that are open

    def widen(self, best: Step, budget: Budget) -> Step:
        """Tries each band that has a price from one channel up, in doubling widths, whatever width it has in all."""
        catalogue, channels = self.network.catalogue, self.network.catalogue.channels
        useful = [radio for radio, each in zip(catalogue.radios, is_useful(self.network), strict=True) if each]
        for index, band in enumerate(catalogue.bands):
            widths_mhz = [mhz for radio in useful if radio.band == index for mhz in radio.channel_mhz]
            if not (band.price_per_mhz and widths_mhz):
                continue
            rows, start, open_mhz = np.flatnonzero(channels.band == index), best, min(widths_mhz)
            spectrum = cost_breakdown(self.network, start.design).spectrum
            # With the blocks laid end to end:
            shift_mhz = np.cumsum([block.high_mhz - block.low_mhz for block in band.spectrum])
            shift_mhz -= [block.high_mhz for block in band.spectrum]
            top_mhz = channels.high_mhz[rows] + shift_mhz[channels.block[rows]] - 1e-9
            while not budget.is_out_of_time:
                is_open = self._open_channels(start.design)
                at_best = self.score(start).less(self.share * (spectrum - band.price_per_mhz * open_mhz))
                is_narrower = (is_open[rows] & ~self.is_paid[rows] & (top_mhz > open_mhz)).any()
                if not (is_narrower and at_best < self.score(best)):
                    break
                is_open[rows] = self.is_paid[rows] | (top_mhz <= open_mhz)
                best = self._better(best, self.search(start.design, is_open, budget))
                open_mhz *= 2
        return best

    def _better(self, best: Step, step: Step | None) -> Step:
        return best if step is None else min(best, step, key=self.score)

    def narrow(self, best: Step, budget: Budget) -> None:
        """Gives back the top of each block that has a price: a third at a time, and less after each failure."""
        catalogue, channels = self.network.catalogue, self.network.catalogue.channels
        priced = [(index, band) for index, band in enumerate(catalogue.bands) if band.price_per_mhz > 0]
        for index, (position, block) in ((index, each) for index, band in priced for each in enumerate(band.spectrum)):
            in_block, cut = (channels.band == index) & (channels.block == position), 1 / 3
            high_mhz = channels.high_mhz - block.low_mhz
            n_failures = 0
            while n_failures < _MOST_FAILURES and not budget.is_out_of_time:
                is_open = self._open_channels(best.design)
                top_mhz = high_mhz[is_open & in_block].max(initial=0.0)
                if not (is_open & in_block & ~self.is_paid).any():
                    break
                is_open &= ~in_block | self.is_paid | (high_mhz <= (1 - cut) * top_mhz + 1e-9)
                step = self.search(best.design, is_open, budget)
                if step is not None and self.score(step) < self.score(best):
                    best = step
                elif high_mhz[is_open & in_block].max(initial=0.0) + channels.width_mhz[in_block].min() >= top_mhz:
                    break
                else:
                    cut, n_failures = cut / 2, n_failures + 1

    def _open_channels(self, design: Design) -> Bools:
        return channels_in_use(self.network.catalogue, design) | self.is_paid
