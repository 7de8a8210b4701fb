"""Rows that count the links which close rings, however far from a root. docs/bounds.md has the proof."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Program, Terms
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses

_MOST_RATES = 10  # more are rounded up to so many, since each choice of them is a column
_MOST_STEMS = 4  # of a part that is counted by their rates
_MOST_PRICE = 2.0  # times the typical link's. Rings of dearer radios decide nothing.
_ROUNDING = 1e-6  # sites
_ONE_ROW = np.zeros(1, np.int64)


class Needs(Protocol):
    def __call__(self, family: str, needed: Floats, *terms: Terms) -> None:
        """One row: the terms ≥ what the sites without fibre need together."""


class Speeds(NamedTuple):
    """A *plain* link carries at most `sites` either way. Any other is *fast*."""

    sites: float
    is_fast: Bools  # by use
    least_upgrade: float  # that makes a plain link fast


def list_speeds(task: ServiceTask, uses: Uses) -> Iterator[Speeds]:
    """One for each cheap radio, unless one that costs no more is as fast."""
    modes, radios = task.modes, task.network.catalogue.radios
    best_mbps = np.zeros(len(radios) + 1)
    np.maximum.at(best_mbps, modes.radio, modes.mbps * task.closes.any(axis=0))
    reached_mbps = 0.0
    for radio in np.lexsort((-best_mbps[:-1], np.array([radio.price for radio in radios]))):
        if best_mbps[radio] > reached_mbps and radios[radio].price <= _MOST_PRICE * task.typical_price:
            reached_mbps = best_mbps[radio]
            is_fast = np.append(best_mbps[:-1] > reached_mbps, True)  # and so is a wire
            least = task.radio_upgrade[:, is_fast].min(axis=1)
            is_fast_use = (least[uses.arc // 2] == 0) | (is_fast[modes.radio[uses.mode]] & (uses.mode >= 0))
            yield Speeds(reached_mbps / task.unit_mbps, is_fast_use, least[least > 0].min(initial=np.inf))


class Rings:
    """A *hub* is a root, or has fast links all the way to one. The other sites fall into *parts*, which plain links
    called *stems* join to hubs. Parts with few stems are counted by their rates, and the rest are pooled."""

    def __init__(self, task: ServiceTask, uses: Uses, speeds: Speeds, program: Program, shares: Ints) -> None:
        self._task, self._uses, self._speeds, self._program, self._shares = task, uses, speeds, program, shares
        self._is_stem = uses.from_root & ~speeds.is_fast & (task.modes.phases[uses.mode] == 1)
        sites, slow_sites = uses.sites[self._is_stem], uses.sites[self._is_stem & uses.is_slow].max(initial=0)
        rates = np.unique(sites[sites > slow_sites])
        rates = rates[::-1][:: max(1, -(-len(rates) // _MOST_RATES))][::-1]
        # The kinds of stem: a slow feeder, a feeder at each rate, and last any other plain link.
        self._rates = np.concatenate([[slow_sites], rates, [speeds.sites]])
        self._kind = np.searchsorted(self._rates[:-1], sites)
        kinds = range(len(self._rates))
        choices = (each for n in range(2, _MOST_STEMS + 1) for each in combinations_with_replacement(kinds, n))
        self._stems = np.array([np.bincount(each, minlength=len(kinds)) for each in choices])  # (part, kind)
        self._parts = program.add_continuous(len(self._stems))
        self._pooled, self._spare = program.add_continuous(len(self._rates)), program.add_continuous(len(self._rates))

    def add_rows(self, add_needs: Needs, unseen_upgrades: Ints) -> None:
        """`unseen_upgrades` is the column of what a plan pays for upgrades beyond its shares, in typical prices."""
        task = self._task
        self._add_stems()
        beyond = (_ONE_ROW, 1 - self._stems.sum(axis=1), self._parts), (_ONE_ROW, -1, self._spare)
        add_needs("rings", 1.0 * task.must_connect, (_ONE_ROW, 1, self._shares), *beyond)
        owed = task.owed_mbps[task.owed_mbps > 0] / task.demand_mbps[task.owed_mbps > 0]
        share = float(np.sort(owed)[len(owed) // 2])
        size = np.minimum(task.demand_mbps, task.owed_mbps / share) / task.unit_mbps
        whole = np.floor(size + _ROUNDING / len(size))
        self._add_sizes(add_needs, unseen_upgrades, share, whole, is_whole=True)
        if (size - whole).sum() > _ROUNDING:
            self._add_sizes(add_needs, unseen_upgrades, share, size, is_whole=False)

    def _add_stems(self) -> None:
        """stem: each plain feeder is the stem of a part that is counted, in the pool, or a part's only one.
        spare.stem, spare.pool: all but one of the stems of each part in the pool are spare."""
        task, program, kinds = self._task, self._program, np.arange(len(self._rates))
        n_unprotected = (task.must_connect & ~task.must_survive).sum()
        sole = program.add_continuous(len(kinds), upper=n_unprotected)
        program.add_rows("stem.sole", _ONE_ROW, (_ONE_ROW, 1, sole), upper=n_unprotected)
        part, kind = np.nonzero(self._stems)
        counted = kind.repeat(self._stems[part, kind]), 1, self._parts[part.repeat(self._stems[part, kind])]
        terms = counted, (kinds, 1, self._pooled), (kinds, 1, sole), (self._kind, -1, self._shares[self._is_stem])
        # A slow feeder may be only a part of a share, so slow stems have no upper limit.
        for family, first, side in ("stem.least", 0, {"lower": 0}), ("stem.most", 1, {"upper": 0}):
            inner = [(row >= first) & (row < kinds[-1]) for row, _, _ in terms]
            kept = (
                (row[own] - first, sign, column[own]) for (row, sign, column), own in zip(terms, inner, strict=True)
            )
            program.add_rows(family, kinds[first:-1], *kept, **side)
        program.add_rows("spare.stem", kinds, (ALL, 1, self._pooled), (ALL, -1, self._spare), lower=0)
        pool = (_ONE_ROW, 1, self._spare), (_ONE_ROW, -_MOST_STEMS / (_MOST_STEMS + 1), self._pooled)
        program.add_rows("spare.pool", _ONE_ROW, *pool, lower=0)

    def _add_sizes(self, add_needs: Needs, unseen_upgrades: Ints, share: float, size: Floats, is_whole: bool) -> None:
        """room: the parts and the hubs hold all sites.  fed: the feeders bring all that those take.

        A site takes its `size`, and `share` of that after a failure.
        """
        task, uses, program, speeds, rates = self._task, self._uses, self._program, self._speeds, self._rates
        total, fastest = self._stems @ rates, (rates * (self._stems > 0)).max(axis=1)
        room = np.minimum(total, (total - fastest) / share)
        room = np.floor(room + 2 * _ROUNDING) if is_whole else room
        pool = program.add_continuous(1, upper=size.sum())
        program.add_rows("room.pool", _ONE_ROW, (_ONE_ROW, rates, self._pooled), (_ONE_ROW, -1, pool), lower=0)
        program.add_rows("room.spare", _ONE_ROW, (_ONE_ROW, rates / share, self._spare), (_ONE_ROW, -1, pool), lower=0)
        hub = np.maximum(size[task.receivers[uses.arc]], size[task.senders[uses.arc]] * ~uses.from_root)
        hub = np.where(uses.bundled > 0, size.max(), hub)
        hubs = (
            (_ONE_ROW, hub[speeds.is_fast], self._shares[speeds.is_fast]),
            (_ONE_ROW, size.max() * task.typical_price / speeds.least_upgrade, unseen_upgrades),
        )
        add_needs("room", size, (_ONE_ROW, room, self._parts), (_ONE_ROW, 1, pool), *hubs)
        from_root = np.append(rates[:-1], 0.0)
        fed = np.where(self._stems[:, -1] == 0, np.minimum(total, room), self._stems @ from_root)
        others = uses.from_root & ~self._is_stem
        stems = (_ONE_ROW, fed, self._parts), (_ONE_ROW, from_root, self._pooled)
        add_needs("fed", size, *stems, (_ONE_ROW, uses.sites[others], self._shares[others]))
