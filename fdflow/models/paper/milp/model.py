"""Assembles (11) from its constraint families, and solves it once."""

import logging

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.program import Limits
from fdflow.models.paper.milp import constraints, rates, rules
from fdflow.models.paper.milp.curve import bit_per_hz
from fdflow.models.paper.milp.point import Point
from fdflow.models.paper.milp.region import Region
from fdflow.models.paper.milp.variables import Goal, Variables, add_variables
from fdflow.models.paper.network import Problem


def solve_model(problem: Problem, region: Region, warm_start: Point, goal: Goal, limits: Limits) -> Point | None:
    """Equation (11) over the slots of the region."""
    v = add_variables(problem, region, warm_start, goal, hold_power=False)
    constraints.slot_power(v)
    constraints.link_power(v)
    constraints.site_power(v)
    constraints.access_interference(v)
    (rates.mcs_rate if problem.rate.mcs_sinr_db else rates.shannon_rate)(v, rates.interference_plus_noise(v))
    _add_network_rows(v, problem.rate.subchannel_mhz)
    values = _solve(v, limits)
    return None if values is None else v.point(values)


def solve_at_held_power(problem: Problem, region: Region, start: Point, goal: Goal, limits: Limits) -> Point | None:
    """The part of (11) in which a slot has its unit of power and the region's SINR, or is off.

    Switching off harms no one, so this needs no interference rows, and SCIP searches it far faster than the whole.
    The units must meet C3 to C5.
    """
    v = add_variables(problem, region, start, goal, hold_power=True)
    _add_network_rows(v, problem.rate.subchannel_mhz * bit_per_hz(problem.rate, region.sinr))
    if (values := _solve(v, limits)) is None:
        return None
    values[v.slot_on] = values[v.slot_on] > 1e-6
    return v.point(values)


def _solve(v: Variables, limits: Limits) -> Floats | None:
    """First with the warm start's binaries, then from there with all of them free, unless `limits.nodes` is 0."""
    values = v.program.solve_as_guessed(limits)
    if limits.nodes:
        values = v.program.solve(limits, values)
    if values is None:
        reason = "the deadline came first" if limits.budget.is_out_of_time else "SCIP found no solution"
        discard("iterate", reason, level=logging.DEBUG)
    return values


def _add_network_rows(v: Variables, mbps_per_rate: Floats | float) -> None:
    constraints.link_activity(v)
    constraints.subchannel_activity(v)
    constraints.link_capacity(v, mbps_per_rate)
    constraints.flow_conservation(v)
    constraints.site_degree(v)
    constraints.subchannel_order(v)
    rules.add_all(v, mbps_per_rate)
