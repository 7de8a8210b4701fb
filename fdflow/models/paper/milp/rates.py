"""Constraint (11b): a linear bound on each slot's rate that never promises more than the exact SINR gives.

Signal s and interference plus noise d are in units of their last values, and γ is the last SINR.
Every constant is multiplied by the slot's binary, so a slot that is off constrains nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.program import ALL
from fdflow.models.paper.milp.curve import mcs_step, mcs_steps, shannon_gap
from fdflow.models.paper.milp.point import on_subchannel, sinr_at
from fdflow.models.paper.milp.variables import Variables


@dataclass(frozen=True)
class LinearisationParams:
    """The first two are exponents of the trust region's radius."""

    chord_ends: tuple[float, ...] = (-1, -0.3, 0, 0.3, 1)  # closer near the last point, where the iteration ends
    most_interference: float = 2  # room for every interferer to rise at once, yet a small big M
    mcs_reach: int = 2  # steps up or down from a slot's last one; each costs a binary


LINEARISATION = LinearisationParams()


def interference_plus_noise(v: Variables) -> Ints:
    """d_ij,f ≥ W_ij,f + Σ_lk Γ_ij,lk,f X_lk,f − M (1 − J_ij,f), with M the most that the trust region allows.

    Overstating d only understates the rate, so an inequality is enough. Returns the columns of d.
    """
    problem, region = v.problem, v.region
    interference = v.program.add_continuous(len(region), upper=region.radius**LINEARISATION.most_interference)
    for subchannel in np.unique(region.subchannel):
        slots = np.flatnonzero(region.subchannel == subchannel)
        links, last_w = region.link[slots], region.interference_noise_w[slots]
        gain = on_subchannel(problem.interference_gain, subchannel)[np.ix_(links, links)]
        coupling = gain * region.unit_w[slots] / last_w[:, None]
        most = coupling @ region.most_units[slots]
        v.program.add_rows(
            "interference",
            [region.labels[slot] for slot in slots],
            (np.arange(len(slots))[:, None], coupling, v.power[slots]),
            (ALL, most + problem.noise_w[links, subchannel] / last_w, v.slot_on[slots]),
            (ALL, -1, interference[slots]),
            upper=most,
        )
    return interference


def shannon_rate(v: Variables, interference: Ints) -> None:
    """(11b): C ln 2 ≤ ln(1 + γ) + chord(t) − (d − 1) for each chord of ln, where t = (γ s + d) / (γ + 1).

    The chords lie under f1 of (6) and the tangent d − 1 over f2 of (7). They do so only between their ends, hence
    `trust` and `trust_top`. `cap` holds the radio's own limit, and γ is divided by the Shannon gap.
    """
    region, rate = v.region, v.problem.rate
    sinr = region.sinr / shannon_gap(rate)
    signal_part = sinr / (1 + sinr)
    for chord, (left, right) in enumerate(pairwise(region.radius**power for power in LINEARISATION.chord_ends)):
        slope = np.log(right / left) / (right - left)
        v.program.add_rows(
            f"11b_{chord}",
            region.labels,
            (ALL, np.log(2), v.rate),
            (ALL, -(np.log1p(sinr) + np.log(left) - slope * left + 1), v.slot_on),
            (ALL, -slope * signal_part, v.power),
            (ALL, 1 - slope * (1 - signal_part), interference),
            upper=0,
        )
    received = ((ALL, signal_part, v.power), (ALL, 1 - signal_part, interference))
    v.program.add_rows("trust", region.labels, *received, (ALL, -1 / region.radius, v.slot_on), lower=0)
    v.program.add_rows("trust_top", region.labels, *received, (ALL, -region.radius, v.slot_on), upper=0)
    if np.isfinite(rate.max_bit_per_hz):
        v.program.add_rows("cap", region.labels, (ALL, 1, v.rate), (ALL, -rate.max_bit_per_hz, v.slot_on), upper=0)


def mcs_rate(v: Variables, interference: Ints) -> None:
    """C = the rate of the one step k that the slot picks, with γ s ≥ γ_k d − M (1 − picked_k). This is exact."""
    region, rate = v.region, v.problem.rate
    thresholds, bits = mcs_steps(rate)
    steps = np.arange(len(bits))
    near = np.abs(steps - mcs_step(rate, region.sinr)[:, None]) <= LINEARISATION.mcs_reach
    start_step = mcs_step(rate, sinr_at(v.problem, v.warm_start.power_w)[region.link, region.subchannel])
    slot, step = np.nonzero((near | (steps == start_step[:, None])) & (steps > 0))
    picked = v.program.add_binaries(step == start_step[slot])
    v.program.add_rows("mcs_one", region.labels, (slot, 1, picked), (ALL, -1, v.slot_on), upper=0)
    v.program.add_rows("mcs_rate", region.labels, (ALL, 1, v.rate), (slot, -bits[step], picked), upper=0)
    most = region.radius[slot] ** LINEARISATION.most_interference
    labels = [f"{region.labels[one]},{k}" for one, k in zip(slot, step, strict=True)]
    signal = (ALL, -region.sinr[slot] / thresholds[step], v.power[slot])
    v.program.add_rows("mcs_step", labels, (ALL, 1, interference[slot]), signal, (ALL, most, picked), upper=most)
    # Noise alone sets a least power for each step. Redundant for integers, but it tightens the LP relaxation.
    noise = v.problem.noise_w[region.link, region.subchannel] / region.interference_noise_w
    least = (slot, thresholds[step] * noise[slot] / region.sinr[slot], picked)
    v.program.add_rows("mcs_floor", region.labels, least, (ALL, -1, v.power), upper=0)
