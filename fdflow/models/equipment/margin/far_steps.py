"""Raising margins in a large city, by steps that are each checked exactly.

A background or a far field does not say whom a receiver hears, so one loud sender can surprise a distant link. But on
fixed channels no interference rises by more than the powers do, and a direction that cannot spare that rises with them.
"""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.margin.moves import sweep
from fdflow.models.equipment.margin.near_gains import NearGains
from fdflow.models.equipment.margin.powers import balance_powers, mend_powers
from fdflow.models.equipment.margin.tuning import Tuning
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class StepParams:
    steps: int = 8
    # How far any power may rise, and whether channels may change. After a step that fails, the next of these is used.
    reaches: tuple[tuple[int, bool], ...] = ((3, True), (3, False), (1, False))
    mendings: int = 3  # of a step that does not hold at once
    far_mendings: int = 1  # under a far field, where a step that needs more ends at less margin than a humbler one
    least_gain: float = 0.03  # of the penalty that is left, for another step to follow


PARAMS = StepParams()


def raise_in_steps(network: EquipmentNetwork, tuning: Tuning, is_free: Bools, budget: Budget) -> None:
    """Leaves the last settings that held. Under a deadline it still makes one step."""
    reaches, has_risen, gains = list(PARAMS.reaches), False, NearGains(network, tuning.design)
    for _ in range(PARAMS.steps):
        if not reaches or (has_risen and budget.is_out_of_time):
            return
        before, background, penalty = tuning.design, tuning.background_per_mhz.copy(), tuning.total_penalty()
        _step(tuning, is_free, budget, *reaches[0])
        if _holds_exactly(network, gains, tuning) and (gain := penalty - tuning.total_penalty()) >= 0:
            has_risen = True
            if gain <= PARAMS.least_gain * tuning.total_penalty():
                return
        else:
            discard("margin", "a step does not hold under exact SINR, or gains nothing")
            tuning.take(before)
            tuning.background_per_mhz = background
            del reaches[0]


def _step(tuning: Tuning, is_free: Bools, budget: Budget, rise_db: int, moves_channels: bool) -> None:
    options, power_dbm = tuning.options, tuning.power_dbm.copy()
    safe_dbm = power_dbm + np.ceil(rise_db - (tuning.margin_db() - tuning.floor_db)).clip(-rise_db, rise_db)
    tuning.options = options._replace(
        least_dbm=np.maximum(options.least_dbm, np.minimum(safe_dbm, tuning.most_dbm)),
        most_dbm=np.minimum(options.most_dbm, power_dbm[:, None] + rise_db),
    )
    balance_powers(tuning, is_free.repeat(2))
    tuning.options = tuning.options._replace(least_dbm=options.least_dbm)
    if moves_channels:
        sweep(tuning, is_free, budget)
    tuning.options = options


def _holds_exactly(network: EquipmentNetwork, gains: NearGains, tuning: Tuning) -> bool:
    """At once, or after the directions that fall short have been mended. Each mending may surprise a few others."""
    for attempt in range(1 + (PARAMS.far_mendings if network.has_far_field else PARAMS.mendings)):
        if attempt:
            mend_powers(tuning, tuning.power_dbm)
        tuning.calibrate(gains.sinr(tuning.design))
        if tuning.holds():
            return True
    return False
