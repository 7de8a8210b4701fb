"""Giving one link after another its best channel, phases and powers, while all the others stay as they are."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.margin import powers, ranking
from fdflow.models.equipment.margin.tuning import Tuning
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class MoveParams:
    shortlist: int = 4  # options that are judged exactly, after a first-order estimate of the harm that each does
    least_gain_db: float = 0.2  # at the link's own worth, for which it changes its channel or a settled power
    per_db_of_overload: float = 1.0  # as much as a dB is worth to a direction that has none
    # In a large band only the weakest links are visited. The others have little to gain, and their powers are balanced.
    least_visited: int = 400
    visited_share: float = 0.3


PARAMS = MoveParams()
_DB_PER_NEPER = 10 / np.log(10)
_SIDES = np.arange(2)


def sweep(tuning: Tuning, is_free: Bools, budget: Budget) -> int:
    """The weakest link first. Only the free rows change their channels. Returns how many did."""
    standing_db = ranking.standing_db(tuning.margin_db(), tuning.reflection_db).reshape(-1, 2).min(axis=1)
    before, rows = tuning.option.copy(), np.argsort(standing_db, kind="stable")
    n_visited = max(PARAMS.least_visited, int(PARAMS.visited_share * len(rows)))
    for row in rows[~tuning.held.is_fixed[rows]][:n_visited].tolist():
        if budget.is_out_of_time:
            break
        _Link(tuning, row).improve(bool(is_free[row]))
    tuning.set_powers(tuning.power_dbm)
    return int((tuning.option != before).sum()) // 2


def _entries(table: csr_array | csc_array, arc: int) -> tuple[Ints, Floats]:
    own = slice(table.indptr[arc], table.indptr[arc + 1])
    return table.indices[own], table.data[own]


class _Link:
    """One link among the others. Arrays over candidates are (candidate, side)."""

    def __init__(self, tuning: Tuning, row: int) -> None:
        self._tuning, self._arcs, options = tuning, 2 * row + _SIDES, tuning.options
        self._option, self._power_dbm = tuning.option[self._arcs[:1]], tuning.power_dbm[None, self._arcs]
        reached = [_entries(tuning.couplings.by_source, arc) for arc in self._arcs.tolist()]
        self._victims = victims = np.union1d(reached[0][0], reached[1][0])
        self._gain = np.zeros((2, len(victims)))  # (side, victim)
        heard_mw = np.zeros((len(options.channels), 2, 2))  # (channel, side, phase)
        for side, (arcs, gain) in enumerate(reached):
            self._gain[side, np.searchsorted(victims, arcs)] = gain
            sources, gain = _entries(tuning.couplings.by_victim, self._arcs[side])
            sent_mw = (gain * from_db(tuning.power_dbm[sources]))[:, None] * tuning.sends(sources)
            heard_mw[:, side] = options.passed[:, tuning.channel(sources)] @ sent_mw
        self._heard_mw = heard_mw[options.channel] * options.sends  # (option, side, phase)
        self._passed = options.passed[tuning.channel(victims)]  # (victim, channel)
        self._without_mw = (tuning.heard_mw[victims] - self._caused_mw(self._option, self._power_dbm)[0]).clip(min=0)
        self._bearable_dbm = tuning.bearable_dbm(victims, tuning.option[victims], tuning.power_dbm[victims])

    def improve(self, is_free: bool) -> None:
        tuning, arcs = self._tuning, self._arcs
        is_open = np.isfinite(tuning.options.sinr_db[arcs]).all(axis=0)
        option, power_dbm = self._shortlist(np.flatnonzero(is_open) if is_free and is_open.any() else self._option)
        option, power_dbm = np.append(self._option, option), np.vstack([self._power_dbm, power_dbm])
        margin_db = self._own_margin_db(option, power_dbm, power_dbm[:, ::-1])
        overload_db = np.maximum(power_dbm - tuning.options.most_dbm[arcs, option[:, None]], 0)
        own = (tuning.penalty(arcs, margin_db) + PARAMS.per_db_of_overload * overload_db).sum(axis=1)
        heard_mw = self._without_mw + self._caused_mw(option, power_dbm)
        theirs_db = self._bearable_dbm - 10 * np.log10(tuning.disturbance_mw(self._victims, heard_mw))
        others = tuning.penalty(self._victims, theirs_db).sum(axis=1)
        saving = own[0] - own + others[0] - others - powers.PARAMS.least_yield * np.maximum(own[0] - own, 0)
        worth = ranking.worth_per_db(min(ranking.PARAMS.ceiling_db, margin_db[0].min()))
        saving[1:] -= PARAMS.least_gain_db * worth * ((option[1:] != self._option) | (not is_free))
        # Among equals, such as above the ceiling, the quieter is the better.
        saving -= 1e-9 * (power_dbm - self._power_dbm).sum(axis=1)
        best = saving.argmax()
        tuning.option[arcs], tuning.power_dbm[arcs] = option[best], power_dbm[best]
        tuning.heard_mw[arcs], tuning.heard_mw[self._victims] = self._heard_mw[option[best]], heard_mw[best]

    def _shortlist(self, option: Ints) -> tuple[Ints, Floats]:
        """The most promising of these options, each at its best powers."""
        tuning, options, arcs, victims = self._tuning, self._tuning.options, self._arcs, self._victims
        disturbance_mw = tuning.disturbance_mw(victims, tuning.heard_mw[victims])
        standing_db = ranking.standing_db(
            self._bearable_dbm - 10 * np.log10(disturbance_mw), tuning.reflection_db[victims]
        )
        price = _DB_PER_NEPER * ranking.worth_per_db(standing_db) / disturbance_mw  # of each mW that a victim hears
        by_channel = (self._gain[:, None] * (price * tuning.sends(victims).T)) @ self._passed  # (side, phase, channel)
        harm_per_mw = (by_channel.transpose(2, 0, 1)[options.channel[option]] * options.sends[option]).sum(axis=2)
        most_dbm = options.most_dbm[arcs, option[:, None]]
        power_dbm = np.arange(options.least_dbm[arcs].min(), most_dbm.max() + 1)[:, None, None]
        cost = tuning.penalty(arcs, self._own_margin_db(option, power_dbm, self._power_dbm[:, ::-1]))
        cost += harm_per_mw * from_db(power_dbm) / (1 - powers.PARAMS.least_yield)
        cost[(power_dbm > most_dbm) | (power_dbm < options.least_dbm[arcs])] = np.inf
        chosen = np.argsort(cost.min(axis=0).sum(axis=1), kind="stable")[: PARAMS.shortlist]
        chosen = np.union1d(chosen, np.flatnonzero(option == self._option))
        return option[chosen], power_dbm.ravel()[cost.argmin(axis=0)[chosen]]

    def _own_margin_db(self, option: Ints, power_dbm: Floats, other_end_dbm: Floats) -> Floats:
        tuning, arcs = self._tuning, self._arcs
        disturbance_mw = self._heard_mw[option].max(axis=2) + tuning.steady_mw(arcs, option[:, None], other_end_dbm)
        return np.asarray(tuning.bearable_dbm(arcs, option[:, None], power_dbm) - 10 * np.log10(disturbance_mw))

    def _caused_mw(self, option: Ints, power_dbm: Floats) -> Floats:
        """(candidate, victim, phase)"""
        options = self._tuning.options
        sent_mw = from_db(power_dbm)[:, :, None] * options.sends[option]
        return np.asarray((self._gain.T @ sent_mw) * self._passed.T[options.channel[option], :, None])
