"""Spending on margin in a large plan that has sectors, by powers alone.

Annealing it part by part would overload full cells in other parts. Here the whole city is in view: each group of units
rises while a dB gains its own links more than it takes from all others, and falls where it takes more.
"""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.cell_powers import CellPowers, is_short
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.hearing import listen
from fdflow.models.equipment.margin import powers, ranking
from fdflow.models.equipment.margin.held import Held
from fdflow.models.equipment.margin.measure import margins_db
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown, exact_sinr, radio_mbps


@dataclass(frozen=True)
class PricingParams:
    steps: int = 30
    least_steps: int = 6  # made whatever the deadline
    moving_share: float = 0.5  # of the groups in each step, since neighbours that move together overshoot
    urgency: float = 4.0  # times the worth of a dB to a direction without margin, for one that falls short
    raising_passes: int = 3  # in mending, before only those to blame are turned down
    corrections: int = 3  # for the faint groups and the far field, each after an exact SINR


PARAMS = PricingParams()


def price_cell_powers(
    network: EquipmentNetwork, design: Design, sinr: Floats, held: Held, most_cost: float, budget: Budget
) -> Design:
    """From a design that holds and its exact SINR, to one with better margins; or the same."""
    pricing = _Pricing(network, design, sinr, held)
    shift_db = pricing.balanced(most_cost, budget)
    for _ in range(PARAMS.corrections):
        tuned = pricing.cells.design(shift_db := pricing.mended(shift_db))
        pricing.cells.calibrate(shift_db, tuned_sinr := exact_sinr(network, tuned))
        if not pricing.falls_short(shift_db).any():
            has_gained = penalty(network, tuned, tuned_sinr) < penalty(network, design, sinr)
            if has_gained and pricing.added_cost(shift_db) <= most_cost:
                return tuned
            break
    discard("margin", "other powers do not hold, or gain nothing")
    return design


def penalty(network: EquipmentNetwork, design: Design, sinr: Floats) -> float:
    margin_db = margins_db(network, design, sinr)
    return float(np.nansum(ranking.penalty(margin_db, np.zeros_like(margin_db))))


class _Pricing:
    def __init__(self, network: EquipmentNetwork, design: Design, sinr: Floats, held: Held) -> None:
        self._network, self._design = network, design
        self.cells = CellPowers(network, design, listen(network, design, far_mw(network, design)), held.power)
        # Any detour might need a link's present rate.
        self._least_mbps = radio_mbps(network, design, sinr) * (network.survive is not None)

    def added_cost(self, shift_db: Floats) -> float:
        now, before = (cost_breakdown(self._network, each) for each in (self.cells.design(shift_db), self._design))
        return now.total - before.total

    def falls_short(self, shift_db: Floats) -> Bools:
        """(row, side)"""
        rate_mbps = self.cells.rate_mbps(shift_db)
        return np.asarray(is_short(self._network, self._design, rate_mbps) | (rate_mbps < self._least_mbps))

    def balanced(self, most_cost: float, budget: Budget) -> Floats:
        """A shift at which a few directions may fall short."""
        cells, random, shift_db = self.cells, np.random.default_rng(0), np.zeros(self.cells.n_groups)
        for step in range(PARAMS.steps):
            if step >= PARAMS.least_steps and budget.is_out_of_time:
                break
            margin_db = np.nan_to_num(
                margins_db(self._network, cells.design(shift_db), cells.sinr(shift_db)), nan=np.inf
            )
            urgent = PARAMS.urgency * self.falls_short(shift_db)
            above, at, below = (
                np.maximum(ranking.worth_per_db(margin_db + db) * (margin_db + db < ranking.PARAMS.ceiling_db), urgent)
                for db in (0.5, 0.0, -0.5)
            )
            harm = cells.harm(shift_db, at)
            rises = (1 - powers.PARAMS.least_yield) * cells.sum_by_group(above * cells.can_rise(shift_db)) > harm
            moves = (1 * rises - (cells.sum_by_group(below) < harm)) * (random.random(len(harm)) < PARAMS.moving_share)
            moved_db = (shift_db + moves).clip(cells.least_db, cells.most_db)
            shift_db = moved_db if self.added_cost(moved_db) <= most_cost else np.minimum(shift_db, moved_db)
        return shift_db

    def mended(self, shift_db: Floats) -> Floats:
        """After the first passes it only takes changes back, and without any the design holds."""
        cells, n_passes = self.cells, 0
        while (short := self.falls_short(shift_db)).any():
            most_db = cells.most_db * (n_passes < PARAMS.raising_passes)
            rises = (cells.sum_by_group(short & cells.can_rise(shift_db)) > 0) & (shift_db < most_db)
            is_waiting = short & ~rises[cells.group_of_arc]
            falls = np.isin(np.arange(len(rises)), cells.to_blame(shift_db, is_waiting)) & ~rises
            if not (rises | falls).any():  # its own power has cost it a step
                falls = (cells.sum_by_group(short) > 0) & (shift_db > 0)
            if not (rises | falls).any():
                break
            shift_db, n_passes = shift_db + rises - falls, n_passes + 1
        return shift_db
