"""Between SINR and bit/s/Hz. The solver's own copy, since the verifier shares no logic with it."""

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.rates import RateModel

_STEP_TOLERANCE = 1e-5  # SCIP may leave an SINR this far below the threshold that it aimed at


def shannon_gap(rate: RateModel) -> float:
    return 1.0 if rate.mcs_sinr_db else float(10 ** (rate.shannon_gap_db / 10))


def mcs_steps(rate: RateModel) -> tuple[Floats, Floats]:
    """Each step's SINR and bit/s/Hz, after a step 0 that sends nothing."""
    thresholds = 10 ** (np.array(rate.mcs_sinr_db) / 10)
    return np.r_[0, thresholds], np.maximum.accumulate(np.r_[0, rate.mcs_bit_per_hz]).clip(max=rate.max_bit_per_hz)


def mcs_step(rate: RateModel, sinr: Floats) -> Ints:
    return np.searchsorted(mcs_steps(rate)[0], sinr * (1 + _STEP_TOLERANCE), side="right") - 1


def bit_per_hz(rate: RateModel, sinr: Floats) -> Floats:
    if rate.mcs_sinr_db:
        return mcs_steps(rate)[1][mcs_step(rate, sinr)]
    return np.asarray(np.minimum(np.log2(1 + sinr / shannon_gap(rate)), rate.max_bit_per_hz))


def sinr_for(rate: RateModel, bits: Floats) -> Floats:
    """The least SINR that gives these bit/s/Hz, or the most that the radio can."""
    if rate.mcs_sinr_db:
        thresholds, step_bits = mcs_steps(rate)
        return np.asarray(thresholds[np.searchsorted(step_bits, np.minimum(bits, step_bits[-1]))])
    return np.asarray(shannon_gap(rate) * np.expm1(np.log(2) * np.minimum(bits, min(rate.max_bit_per_hz, 200))))
