"""From a solver's point, with its tolerances and spare power, to an allocation that holds exactly."""

import logging
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.curve import bit_per_hz, mcs_step, mcs_steps, sinr_for
from fdflow.models.paper.milp.point import Point, on_subchannel, sinr_at, within_limits
from fdflow.models.paper.network import Problem
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.physics.rates import RateModel

_NEGLIGIBLE_MBPS = 1e-5  # what SCIP's tolerances may leave on a link that carries nothing


def rank(problem: Problem, allocation: Allocation) -> tuple[int, float]:
    """Lower is better: sites come before cost."""
    return allocation.n_unserved, cost_breakdown(problem, allocation).total


def beats(problem: Problem, allocation: Allocation, incumbent: Allocation, least_gain: float = 0.0) -> bool:
    """Whether it serves more sites, or as many and is cheaper by more than this share of its cost."""
    n_unserved, cost = rank(problem, allocation)
    return (n_unserved, cost * (1 + least_gain)) < rank(problem, incumbent)


def settle(problem: Problem, point: Point) -> Allocation | None:
    """The point's routes with the least power that carries them, or None if the verifier rejects that."""
    if (point.share[~point.served] > 1e-7).any():
        discard("iterate", "it serves a site only in part", level=logging.DEBUG)
        return None
    uplink_mbps, downlink_mbps = (_without_loops(problem, flow) for flow in (point.uplink_mbps, point.downlink_mbps))
    radio_mbps = uplink_mbps + downlink_mbps - problem.wired_mbps
    radio_mbps = np.maximum(radio_mbps * (radio_mbps > _NEGLIGIBLE_MBPS), PINNED_MBPS * problem.is_pinned)
    lower_rates = _lower_steps if problem.rate.mcs_sinr_db else _lower_evenly
    bits = lower_rates(problem.rate, sinr_at(problem, point.power_w), radio_mbps / problem.rate.subchannel_mhz)
    least_w = _least_power_w(problem, sinr_for(problem.rate, bits) * (1 + 1e-9))
    reason = "its powers are not finite"
    for power_w in (least_w, point.power_w * (bits > 0)):
        if np.isfinite(power_w).all():
            allocation = Allocation.from_dense(
                within_limits(problem, power_w), uplink_mbps, downlink_mbps, point.served
            )
            if not (violations := find_violations(problem, allocation)):
                return allocation
            reason = f"the verifier rejects it under {violations[0].rule}"
    discard("iterate", reason)
    return None


def _without_loops(problem: Problem, flow_mbps: Floats) -> Floats:
    """Traffic that only circles costs nothing on a wire or a link with room, so a solver may leave some."""
    flow_mbps = np.where(flow_mbps > _NEGLIGIBLE_MBPS, flow_mbps, 0.0)
    while True:
        order: TopologicalSorter[int] = TopologicalSorter()
        for link in np.flatnonzero(flow_mbps):
            order.add(int(problem.link_to[link]), int(problem.link_from[link]))
        try:
            order.prepare()
        except CycleError as loop:
            links = problem.find_links(*np.array(list(pairwise(loop.args[1]))).T)
            flow_mbps[links] -= flow_mbps[links].min()
        else:
            return flow_mbps


def _lower_evenly(rate: RateModel, sinr: Floats, needed_bits: Floats) -> Floats:
    """Takes the same number of bit/s/Hz off each of a link's slots, as water-filling would, until none is spare."""
    bits = bit_per_hz(rate, sinr)
    best_first = -np.sort(-bits, axis=1)
    cut = ((best_first.cumsum(axis=1) - needed_bits[:, None]) / np.arange(1, bits.shape[1] + 1)).max(axis=1)
    lowered = np.where(bits > 0, bits - np.maximum(cut, -1e-4)[:, None], 0)
    return np.where(lowered * rate.subchannel_mhz > _NEGLIGIBLE_MBPS, lowered, 0.0)


def _lower_steps(rate: RateModel, sinr: Floats, needed_bits: Floats) -> Floats:
    """Steps a link's slots down, the highest first, for as long as the link still carries its load."""
    step_bits, steps = mcs_steps(rate)[1], mcs_step(rate, sinr)
    while True:
        spare_bits = step_bits[steps].sum(axis=1) - needed_bits + _NEGLIGIBLE_MBPS / rate.subchannel_mhz
        can_drop = (steps > 0) & (step_bits[steps] - step_bits[steps - 1] <= spare_bits[:, None])
        links = np.flatnonzero(can_drop.any(axis=1))
        if len(links) == 0:
            return np.asarray(step_bits[steps])
        steps[links, (steps * can_drop)[links].argmax(axis=1)] -= 1


def _least_power_w(problem: Problem, sinr: Floats) -> Floats:
    """Solves Λ X = γ (Γ X + W) on each subchannel. NaN where no powers reach these SINRs."""
    power_w = np.zeros(sinr.shape)
    for subchannel in range(problem.n_subchannels):
        links = np.flatnonzero(sinr[:, subchannel])
        per_w = sinr[links, subchannel] / problem.desired_gain[links, subchannel]
        alone_w = per_w * problem.noise_w[links, subchannel]
        coupling = per_w[:, None] * on_subchannel(problem.interference_gain, subchannel)[np.ix_(links, links)]
        try:  # in units of the power needed alone, so that weak links keep their precision
            times = np.linalg.solve(np.eye(len(links)) - coupling * alone_w / alone_w[:, None], np.ones(len(links)))
        except np.linalg.LinAlgError:
            times = np.zeros(len(links))
        power_w[links, subchannel] = np.where(times > 0, times * alone_w, np.nan)
    return power_w
