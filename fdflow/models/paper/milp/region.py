"""Where (11) is linearised, and which powers may move how far from there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.paper.milp.curve import bit_per_hz, sinr_for
from fdflow.models.paper.milp.point import Point, interference_noise_w, most_power_w
from fdflow.models.paper.network import Problem


@dataclass(frozen=True, eq=False)
class Region:
    """A slot is one link on one subchannel. Each array has an entry for each slot that may have power."""

    link: Ints
    subchannel: Ints
    unit_w: Floats  # the last power; for a slot that was off, a typical one
    interference_noise_w: Floats  # the last interference plus noise
    sinr: Floats  # of one unit of power against that
    radius: Floats  # the factor by which the received power may change
    most_units: Floats

    def __len__(self) -> int:
        return len(self.link)

    @cached_property
    def labels(self) -> list[str]:
        return [f"{link},{subchannel}" for link, subchannel in zip(self.link, self.subchannel, strict=True)]

    @property
    def n_couplings(self) -> int:
        """How many pairs of slots share a subchannel, which is what makes (11) large."""
        return int((np.bincount(self.subchannel) ** 2).sum())


def trust_region(problem: Problem, point: Point, radius: float, extra_slots: Bools | None = None) -> Region:
    """The slots that have power, and those of `extra_slots` (link, subchannel), which may be switched on."""
    most_w, last_w = most_power_w(problem), interference_noise_w(problem, point.power_w)
    is_on = point.power_w > 0
    slots = np.nonzero((is_on if extra_slots is None else is_on | extra_slots) & (most_w > 0))
    sinr_per_w = problem.desired_gain / last_w
    typical_w = np.minimum(_typical_sinr(problem, sinr_per_w * point.power_w) / sinr_per_w[slots], most_w[slots])
    unit_w = np.where(is_on[slots], point.power_w[slots], typical_w)
    # A slot that was off has only a guess for its unit, so it may move further.
    radii = float(radius) ** np.where(is_on[slots], 1, 2)
    sinr = sinr_per_w[slots] * unit_w
    # A weak signal must grow by more than the radius to change what is received by that much.
    most_units = np.minimum(radii + (radii - 1) / np.maximum(sinr, 0.1), np.maximum(most_w[slots] / unit_w, 1))
    return Region(slots[0], slots[1], unit_w, last_w[slots], sinr, radii, most_units)


def held_region(problem: Problem, power_w: Floats, interfering_w: Floats) -> Region:
    """The slots of `power_w`, fixed there, with the SINRs that they have while the links send `interfering_w`."""
    slots = np.nonzero(power_w * problem.desired_gain > 0)
    last_w, ones = interference_noise_w(problem, interfering_w)[slots], np.ones(len(slots[0]))
    sinr = problem.desired_gain[slots] * power_w[slots] / last_w
    return Region(slots[0], slots[1], power_w[slots], last_w, sinr, ones, ones)


def _typical_sinr(problem: Problem, sinr: Floats) -> float:
    """That of the slots in use; with none, one that carries a site's demand."""
    if (sinr > 0).any():
        bits = float(np.median(bit_per_hz(problem.rate, sinr[sinr > 0])))
    else:
        bits = np.maximum(problem.uplink_mbps, problem.downlink_mbps).max() / problem.rate.subchannel_mhz
    return float(sinr_for(problem.rate, np.array([max(bits, 1.0)]))[0])
