"""Spectrum that has a price. No single move repays a channel or frees one, so searches are run on *leases*.

A lease is a set of pieces of spectrum. Its search takes those as paid for, and draws no channel outside them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.cells.space import Space
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.physics.propagation import from_db
from fdflow.scenario.channel_table import NO_CHANNEL

_SAME_DB = 3.0  # channels whose power limit and outside signals differ by less are taken in the order of frequency
_MOST_FAILURES = 2  # in a row, in doubling a lease
_BETWEEN = (1.5, 0.75)  # of the best lease in doubling
_CUT = 0.9  # the most of its price that a narrower lease keeps
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Spectrum:
    covers: Bools  # (channel, piece)
    price: Floats  # (piece,); nothing where the rest of the city pays
    ladders: tuple[Ints, ...]  # for each band that has a price: its usable channels, in the order in which to lease

    @classmethod
    def of(cls, space: Space) -> "Spectrum":
        problem, catalogue = space.problem, space.part.city.catalogue
        channels, pieces = catalogue.channels, np.arange(len(problem.piece_price))
        covers = (problem.channels["first_piece"][:, None] <= pieces) & (
            pieces < problem.channels["end_piece"][:, None]
        )
        noise_mw = from_db(catalogue.products[0].noise_dbm(1.0)) * channels.width_mhz * len(space.sites)
        loss_db = 10 * np.log10(1 + problem.signal_mw.sum(axis=0).max(axis=1) / noise_mw)
        loss_db -= np.nan_to_num(channels.max_eirp_dbm, posinf=1000.0)
        order = np.lexsort((channels.width_mhz, channels.high_mhz, np.round(loss_db / _SAME_DB)))
        is_offered = problem.gain[: len(space.part.links), :-1].any(axis=0)
        is_usable = (problem.most_dbm >= problem.products["least_dbm"][:, None])[:-1][is_offered].any(axis=0)
        order = order[(is_usable & (covers @ problem.piece_price > 0))[order]]
        ladders = tuple(order[channels.band[order] == band] for band in np.unique(channels.band[order]))
        return cls(covers, problem.piece_price.copy(), ladders)

    def used_by(self, design: Design) -> Bools:
        return np.asarray(self.covers[np.setdiff1d(design.units.channel, NO_CHANNEL)].any(axis=0))

    def channels_in(self, lease: Bools) -> Bools:
        """Those that cost nothing more."""
        return np.asarray(self.covers @ (self.price * ~lease) == 0)

    def prices_up(self, ladder: Ints) -> Floats:
        """Of its first channel, its first two, and so on."""
        return np.asarray(np.logical_or.accumulate(self.covers[ladder]) @ self.price)

    def price_in(self, ladder: Ints, lease: Bools) -> float:
        return float(self.price[lease & self.covers[ladder].any(axis=0)].sum())

    def with_price(self, lease: Bools, ladder: Ints, price: float) -> Bools:
        """With as much of this band as the price buys, in place of what it has."""
        bought = self.covers[ladder[self.prices_up(ladder) <= price * _ROUNDING]].any(axis=0)
        return np.asarray(lease & ~self.covers[ladder].any(axis=0) | bought)


class LeaseTrials:
    """`search` plans on a lease, and is given the best step so far."""

    def __init__(
        self,
        spectrum: Spectrum,
        best: Step,
        score: Callable[[Step], Score],
        search: Callable[[Bools, Step, Budget], Step | None],
    ) -> None:
        self._spectrum, self._score, self._search = spectrum, score, search
        self.best, self.lease = best, spectrum.used_by(best.design)
        self._tried: dict[bytes, Step | None] = {}

    def widen(self, most_price: Callable[[Step], float], budget: Budget) -> None:
        """Each band in turn: from none of it, in doubling widths while they gain, and then around the best of those.

        What is tried does not depend on how wide the band is in all. No lease above `most_price` can beat a step.
        """
        for ladder in self._spectrum.ladders:
            prices, n_failures, widest = self._spectrum.prices_up(ladder), 0, None
            self._try(ladder, 0.0, budget)
            price = float(prices[0])
            while price < min(2 * prices[-1], most_price(self.best)) and n_failures < _MOST_FAILURES:
                step = self._try(ladder, price, budget)
                if step is not None and (widest is None or self._score(step) < self._score(widest)):
                    widest, n_failures = step, 0
                elif widest is not None and self._serves_enough(widest):
                    n_failures += 1
                price *= 2
            price = self._spectrum.price_in(ladder, self.lease)
            for factor in _BETWEEN:
                if factor * price < most_price(self.best):
                    self._try(ladder, factor * price, budget)

    def narrow(self, budget: Budget) -> None:
        """Gives back some of each band, for as long as that gains."""
        for ladder in self._spectrum.ladders:
            before = math.inf
            while 0 < (price := self._spectrum.price_in(ladder, self.lease)) < before:
                self._try(ladder, _CUT * price, budget)
                before = price

    def _serves_enough(self, step: Step) -> bool:
        """Else a wider lease may gain much, even after one that has gained nothing."""
        return len(step.design.links) > 0 and not self._score(self.best).leaves_out_less(self._score(step))

    def _try(self, ladder: Ints, price: float, budget: Budget) -> Step | None:
        lease = self._spectrum.with_price(self.lease, ladder, price)
        if lease.tobytes() not in self._tried and not budget.is_out_of_time:
            step = self._tried[lease.tobytes()] = self._search(lease, self.best, budget.share(0.25))
            if step is not None and self._score(step) < self._score(self.best):
                self.best, self.lease = step, self._spectrum.used_by(step.design)
        return self._tried.get(lease.tobytes())
