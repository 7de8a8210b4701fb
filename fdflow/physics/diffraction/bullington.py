"""Bullington's construction: one edge where the steepest rays from both ends of a path cross."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import earth_bulge_m, knife_edge_db, wavelength_m
from fdflow.physics.tracing import trace_paths

_SETTLED_M = 1e-3


def bullington_db(v: Floats, run_m: Floats) -> Floats:
    """The loss of a path whose one equivalent edge has this diffraction parameter."""
    edge_db = knife_edge_db(v)
    return np.asarray(edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * run_m / 1000))


def crossing_v(first_rise_m: Floats, second_rise_m: Floats, run_m: Floats, frequency_ghz: float) -> Floats:
    """Of the point where the steepest rays cross, given how far above the other antenna each of them passes."""
    return np.asarray(np.sqrt(2 * first_rise_m * second_rise_m / (wavelength_m(frequency_ghz) * run_m)))


def steepest_rise_m(obstacles: Obstacles, starts_m: Floats, ends_m: Floats, k_factor: float) -> Floats:
    """How far above each end the lowest ray from its start passes that nothing cuts.

    A ray is lifted over its worst edge until none is left. That misses no thin wall, as samples of a profile would.
    """
    run_m = np.hypot(*(ends_m - starts_m)[:, :2].T)
    lifted_m, cut = ends_m.copy(), np.arange(len(ends_m))
    while len(cut):
        _, t, top_m = trace_paths(obstacles, starts_m[cut], lifted_m[cut], 1.0, 0.0, k_factor).T  # at any frequency
        top_m = top_m + earth_bulge_m(t * run_m[cut], (1 - t) * run_m[cut], k_factor)
        needed_m = starts_m[cut, 2] + (top_m - starts_m[cut, 2]) / t
        is_lifted = needed_m > lifted_m[cut, 2] + _SETTLED_M
        cut = cut[is_lifted]
        lifted_m[cut, 2] = needed_m[is_lifted]
    return np.asarray(lifted_m[:, 2] - ends_m[:, 2])
