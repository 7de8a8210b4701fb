"""The powers of all of a band's links at once. Links that hear each other can often rise only together."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.equipment.margin import ranking
from fdflow.models.equipment.margin.tuning import Tuning
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class PowerParams:
    least_yield: float = 0.1  # of what a dB gives its own link, that must be left after what it takes from others
    iterations: int = 100
    step_size: float = 0.7  # dB for each factor of e between gain and harm; more overshoots where margins are thin
    most_step_db: float = 1.5
    most_urgency: float = 6.0  # as a power of e, on a direction that stays under its floor
    raising_passes: int = 3  # before a direction under its floor has its interferers turned down
    mending_passes: int = 60


PARAMS = PowerParams()
_ROUNDING_DB = 1e-6


def balance_powers(tuning: Tuning, may_change: Bools) -> None:
    """Interference pricing: each power moves until a dB gains its own link as much as it takes from the others."""
    gain, arcs, before_dbm = tuning.passed_gain(), tuning.arcs, tuning.power_dbm
    least_dbm, most_dbm = (np.where(may_change, dbm, before_dbm) for dbm in (tuning.options.least_dbm, tuning.most_dbm))
    sends, urgency = tuning.sends(arcs), np.zeros(len(arcs))
    background = tuning.background_per_mhz * tuning.options.width_mhz[tuning.option]
    echo_gain = tuning.couplings.echo_gain * sends.all(axis=1)
    for _ in range(PARAMS.iterations):
        margin_db = tuning.margin_db()
        standing_db = ranking.standing_db(margin_db, tuning.reflection_db)
        room_db = ranking.PARAMS.ceiling_db - standing_db
        urgency = (urgency + 0.5 * (tuning.floor_db - margin_db)).clip(0, PARAMS.most_urgency)
        worth = ranking.worth_per_db(standing_db) * np.exp(urgency)
        price = worth * (room_db > -1) / tuning.disturbance_mw(arcs, tuning.heard_mw)  # of each mW that it hears
        in_phase = tuning.heard_mw * sends + 1e-30 * sends
        by_phase = gain.T @ (price[:, None] * in_phase / in_phase.sum(axis=1, keepdims=True))
        harm = ((by_phase * sends).sum(axis=1) + (price * echo_gain)[arcs ^ 1] + price @ background) * from_db(
            tuning.power_dbm
        )
        step_db = PARAMS.step_size * np.log((1 - PARAMS.least_yield) * worth / (harm + 1e-30))
        step_db = np.minimum(step_db, room_db).clip(-PARAMS.most_step_db, PARAMS.most_step_db)
        tuning.set_powers((tuning.power_dbm + step_db).clip(least_dbm, most_dbm), gain)
    tuning.set_powers(tuning.power_dbm.round(), gain)
    mend_powers(tuning, before_dbm)


def mend_powers(tuning: Tuning, sound_dbm: Floats) -> None:
    """Brings directions back up to their floors, by steps towards powers at which all were there or nearly so."""
    gain, most_dbm = tuning.passed_gain(), tuning.most_dbm
    for attempt in range(PARAMS.mending_passes):
        spare_db, power_dbm = tuning.margin_db() - tuning.floor_db, tuning.power_dbm.copy()
        if not (is_short := spare_db < -_ROUNDING_DB).any():
            return
        rises = is_short & (
            power_dbm < (most_dbm if attempt < PARAMS.raising_passes else np.minimum(most_dbm, sound_dbm))
        )
        waiting = np.flatnonzero(is_short & ~rises)
        may_fall = (power_dbm > sound_dbm) | (spare_db >= 1) & (power_dbm > tuning.options.least_dbm)
        heard_mw = gain[waiting].multiply(from_db(power_dbm) * may_fall).tocsr()
        is_helped = heard_mw.sum(axis=1) > 0
        rises[waiting[~is_helped]] = (power_dbm < np.maximum(most_dbm, sound_dbm))[waiting[~is_helped]]
        if is_helped.any():
            power_dbm[heard_mw.argmax(axis=1)[is_helped]] -= 1
        tuning.set_powers(power_dbm + rises, gain)


def trim_powers(tuning: Tuning, most_mw: float) -> None:
    """Lowers the ceiling until the total power is within this, or until no direction has a dB to give."""
    gain = tuning.passed_gain()
    for ceiling_db in np.arange(ranking.PARAMS.ceiling_db, -0.1, -0.25):
        if tuning.total_mw <= most_mw:
            return
        margin_db = tuning.margin_db()
        over_db = np.minimum(
            ranking.standing_db(margin_db, tuning.reflection_db) - ceiling_db, margin_db - tuning.floor_db
        )
        tuning.set_powers(np.maximum(tuning.power_dbm - np.floor(over_db.clip(min=0)), tuning.options.least_dbm), gain)
