"""Which links work while some are as they stood and others as they are planned.

The verifier's SINR of each link, in the standing or the planned network, is the starting point. To it is added what
the units that change send more or less than there. An *entry* is 4·row + 2·side + phase, as in that SINR.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints, joined_ranges
from fdflow.core.plans import RELATIVE_SLACK
from fdflow.models.equipment.orders.changes import Changes
from fdflow.models.equipment.verifier.antennas import Antennas, wanted_gain
from fdflow.models.equipment.verifier.rates import exact_sinr, step_ladder

DOWN, SLOW, FULL = range(3)
"""A link is slow if it reaches some step both ways, but a lower one than in its own network."""

_FAINT_SHARE = 1e-4  # of a receiver's noise and interference; a source below it is not followed
_ENTRIES_PER_ROW = 4


class Air:
    """A standing link whose settings or path are not known counts as working, and as heard by no other."""

    def __init__(self, changes: Changes, planned_sinr: Floats) -> None:
        both, n_rows = changes.both, len(changes.ends)
        self._changes, self.is_on = changes, changes.stands.copy()
        is_judged = changes.is_set.copy()
        is_judged[is_judged] = wanted_gain(changes.network, both.rows(is_judged)) > 0
        self._is_to_go = changes.stands & ~changes.is_wanted
        self._group = _groups(changes)
        self._mw = csr_array((2 * n_rows, _ENTRIES_PER_ROW * n_rows))  # (arc, entry)
        self._bearable_mw = np.full((2, n_rows, 2, 2), np.inf)  # to be at least SLOW, and to be FULL
        self._arcs_of_group: dict[int, Ints] = {}
        # Unless a unit that is heard goes or changes, every state is a part of the plan, and holds as that does.
        if (is_judged & self._is_to_go).any():
            sinr, stood = np.zeros((n_rows, 2, 2)), is_judged & ~changes.is_wanted
            sinr[changes.is_wanted], sinr[stood] = planned_sinr, exact_sinr(changes.network, both.rows(stood))
            self._follow(np.flatnonzero(is_judged & (changes.is_wanted | self._is_to_go)), sinr)
        self._heard_mw = self._all_heard_mw(self.is_on)
        self.grade = self._grade(np.arange(n_rows))

    def switch(self, off: list[int], on: list[int]) -> tuple[Ints, Ints]:
        """Returns the rows whose grade changes, and the grades that they had."""
        rows = np.array(off + on, np.int64)
        groups = self._arcs_of_group.keys() & self._group[rows].ravel().tolist()
        gone = [self._loudest(group, self.is_on) for group in groups]
        self.is_on[off], self.is_on[on] = False, True
        come = [self._loudest(group, self.is_on) for group in groups]
        is_touched = np.zeros(len(self.is_on), bool)
        is_touched[rows] = True
        for sign, heard in ((-1, gone), (1, come)):
            for entries, mw in heard:
                self._heard_mw[entries] += sign * mw
                is_touched[entries // _ENTRIES_PER_ROW] = True
        rows = np.flatnonzero(is_touched)
        before = self.grade[rows]
        self.grade[rows] = self._grade(rows)
        differs = self.grade[rows] != before
        return rows[differs], before[differs]

    def jammers(self, row: int) -> list[int]:
        """For each direction of this link that fails, the loudest of the standing rows that are still to go."""
        found = []
        for entry in _ENTRIES_PER_ROW * row + np.arange(_ENTRIES_PER_ROW):
            if self._heard_mw[entry] > self._bearable_mw[0].flat[entry]:
                own = slice(*self._by_entry.indptr[entry : entry + 2])
                rows = self._by_entry.indices[own] // 2
                mw = self._by_entry.data[own] * (self.is_on[rows] & self._is_to_go[rows])
                found += [int(rows[mw.argmax()])] if mw.any() else []
        return found

    def _follow(self, rows: Ints, sinr: Floats) -> None:
        """Works out what these rows hear of each changing unit, and how much of that they bear."""
        changes, network, design = self._changes, self._changes.network, self._changes.both.rows(rows)
        wanted_mw = wanted_gain(network, design)[:, None] * 10 ** (design.at_ends(design.units.power_dbm) / 10)
        own_sinr = np.where(design.sends, sinr[rows] * (1 + RELATIVE_SLACK), np.nan)
        total_mw = np.full(sinr.shape, np.nan)
        total_mw[rows] = wanted_mw[..., None] / own_sinr

        is_followed = np.isin(self._group, self._group[rows[~changes.is_untouched[rows]]])
        arcs, entries, mw = map(np.concatenate, zip(*self._couplings(rows, is_followed, total_mw), strict=True))
        self._mw = csr_array((mw, (arcs, entries)), shape=self._mw.shape)
        self._by_entry = self._mw.tocsc()
        arcs = np.unique(arcs)
        arcs = arcs[np.argsort(self._group.flat[arcs], kind="stable")]
        groups, first = np.unique(self._group.flat[arcs], return_index=True)
        self._arcs_of_group = dict(zip(groups.tolist(), np.split(arcs, first)[1:], strict=True))

        planned_mw, standing_mw = (self._all_heard_mw(on).reshape(-1, 2, 2) for on in (changes.is_wanted, self.is_on))
        rest_mw = (total_mw - np.where(changes.is_wanted[:, None, None], planned_mw, standing_mw))[rows]
        needed = 10 ** (step_ladder(network, design)[0][:, :, None] / 10)
        reached = np.where(needed <= own_sinr[..., None], needed, np.finfo(float).tiny).max(axis=-1)
        with np.errstate(over="ignore"):
            bearable_mw = [wanted_mw[..., None] / step - rest_mw for step in (needed.min(axis=-1), reached)]
        self._bearable_mw[0, rows] = np.where(design.sends, bearable_mw[0], -np.inf)
        self._bearable_mw[1, rows] = np.where(design.sends, bearable_mw[1], np.inf)

    def _couplings(self, rows: Ints, is_followed: Bools, total_mw: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """In blocks: the arcs that are followed, the entries that hear them, and how loud they are there."""
        changes, network, catalogue = self._changes, self._changes.network, self._changes.network.catalogue
        bands = changes.both.bands(catalogue)[rows]
        for band in np.unique(bands).tolist():
            in_band = rows[bands == band]
            design, arcs = changes.both.rows(in_band), (2 * in_band[:, None] + np.arange(2)).ravel()
            sender, receiver = changes.labels.flat[arcs], changes.labels.flat[arcs ^ 1]
            channel, radio, follows = design.channel.repeat(2), design.radio.repeat(2), is_followed.flat[arcs]
            sent_mw = 10 ** (design.at_ends(design.units.power_dbm).reshape(-1, 1) / 10) * design.sends.reshape(-1, 2)
            every = np.arange(len(catalogue.channels))
            passed = catalogue.channels.overlap(every, every).clip(min=10 ** (-catalogue.bands[band].rejection_db / 10))
            # The quick way for dishes tells arcs apart by their link, so an old and a new pair may not share one.
            is_plain = len(np.unique(sender)) == 2 * len(np.unique(design.links))
            if is_plain and not catalogue.is_sector(radio).any():
                blocks = network.blocks(design.arcs.ravel(), radio, design.arcs.ravel(), radio)
            else:
                blocks = Antennas(network, design, band).blocks()
            for victims, sources, gain in blocks:
                gain, sources = gain[:, follows[sources]], sources[follows[sources]]
                gain *= passed[channel[victims]].take(channel[sources], axis=1)
                gain *= (sender[victims, None] != sender[sources]) & (receiver[victims, None] != receiver[sources])
                for phase in (0, 1):
                    entries, mw = 2 * arcs[victims] + phase, gain * sent_mw[sources, phase]
                    victim, source = np.nonzero(mw > _FAINT_SHARE * total_mw.flat[entries][:, None])
                    yield arcs[sources[source]], entries[victim], mw[victim, source]

    def _loudest(self, group: int, is_on: Bools) -> tuple[Ints, Floats]:
        """The entries that hear a group, and the loudest of its arcs at each."""
        arcs, starts = self._arcs_of_group[group], self._mw.indptr
        arcs = arcs[is_on[arcs // 2]]
        if len(arcs) == 1:
            own = slice(starts[arcs[0]], starts[arcs[0] + 1])
            return self._mw.indices[own], self._mw.data[own]
        stored = joined_ranges(starts[arcs], starts[arcs + 1] - starts[arcs])
        entries, same = np.unique(self._mw.indices[stored], return_inverse=True)
        mw = np.zeros(len(entries))
        np.maximum.at(mw, same, self._mw.data[stored])
        return entries, mw

    def _all_heard_mw(self, is_on: Bools) -> Floats:
        heard_mw = np.zeros(self._mw.shape[1])
        for group in self._arcs_of_group:
            entries, mw = self._loudest(group, is_on)
            heard_mw[entries] += mw
        return heard_mw

    def _grade(self, rows: Ints) -> Ints:
        reaches_lowest, reaches_own = self._heard_mw.reshape(-1, 2, 2)[rows] <= self._bearable_mw[:, rows]
        works = self.is_on[rows] & reaches_lowest.any(axis=2).all(axis=1)
        return np.where(works, np.where(reaches_own.all(axis=(1, 2)), FULL, SLOW), DOWN)


def _groups(changes: Changes) -> Ints:
    """(row, side): arcs of one group take turns, so only the loudest counts. They are a unit's, or its clients'."""
    is_client = changes.both.at_ends(changes.both.units.product) >= len(changes.network.catalogue.band_products)
    return np.where(is_client, len(changes.label) + changes.labels[:, ::-1], changes.labels)
