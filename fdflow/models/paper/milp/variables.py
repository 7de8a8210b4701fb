"""The decision variables of (11), whose costs are equation (3)."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import Program
from fdflow.models.paper.milp.point import Point
from fdflow.models.paper.milp.region import Region
from fdflow.models.paper.network import Problem


@dataclass(frozen=True, eq=False)
class Goal:
    """Which sites to serve. With `in_part`, a share of a site's demand counts: that is the slack in C7 and C8."""

    wanted: Bools
    in_part: bool = False


@dataclass(frozen=True, eq=False)
class Variables:
    """Column numbers in `program`, with what the rows are built from."""

    problem: Problem
    region: Region
    warm_start: Point  # gives the binaries their first values
    program: Program
    link_on: Ints  # J_ij
    subchannel_on: Ints  # J_f
    slot_on: Ints  # J_ij,f
    power: Ints  # X_ij,f, in the slot's unit
    rate: Ints  # C_ij,f, in bit/s/Hz
    uplink: Ints  # C_ul,ij, in Mbit/s
    downlink: Ints  # C_dl,ij
    share: Ints  # of each site's demand that is met

    @property
    def flows(self) -> tuple[Ints, Ints]:
        return self.uplink, self.downlink

    def point(self, values: Floats) -> Point:
        problem, region = self.problem, self.region
        power_w = np.zeros((problem.n_links, problem.n_subchannels))
        power_w[region.link, region.subchannel] = region.unit_w * values[self.power] * (values[self.slot_on] > 0.5)
        return Point(power_w, values[self.uplink], values[self.downlink], values[self.share])


def unserved_penalty(problem: Problem, region: Region) -> float:
    """More than any point of the region costs, so that serving a site always comes first."""
    prices = problem.prices
    power_cost = prices.power_per_w * (region.unit_w * region.most_units).sum()
    return float(1 + prices.link * len(np.unique(region.link)) + prices.subchannel * problem.n_subchannels + power_cost)


def add_variables(problem: Problem, region: Region, warm_start: Point, goal: Goal, *, hold_power: bool) -> Variables:
    """C0: no power is negative. With `hold_power` a slot has its last power or none, and power is not priced."""
    program, prices = Program(), problem.prices
    in_region = np.isin(np.arange(problem.n_links), region.link)
    link_price = prices.link * ~problem.is_built * (prices.link_pricing == "direction")
    link_on = program.add_binaries(warm_start.is_powered, upper=in_region, cost=link_price, priority=2)
    subchannel_on = program.add_binaries(
        np.asarray((warm_start.power_w > 0).any(axis=0)), cost=prices.subchannel * ~problem.is_access, priority=3
    )
    if hold_power:
        # The small reward keeps every slot whose link and subchannel are paid for, and so makes these 0 or 1.
        reward = 0.01 * (min(prices.link, prices.subchannel) or max(prices.link, prices.subchannel) or 1)
        slot_on = power = program.add_continuous(len(region), upper=1, cost=-reward / max(len(region), 1))
    else:
        slot_on = program.add_binaries(warm_start.power_w[region.link, region.subchannel] > 0)
        power = program.add_continuous(len(region), upper=region.most_units, cost=prices.power_per_w * region.unit_w)
    rate = slot_on if hold_power else program.add_continuous(len(region))
    can_carry = in_region | (problem.wired_mbps > 0)
    uplink, downlink = (
        program.add_continuous(problem.n_links, upper=demand_mbps[goal.wanted].sum() * can_carry * ~at_root)
        for demand_mbps, at_root in (
            (problem.uplink_mbps, problem.is_root[problem.link_from]),
            (problem.downlink_mbps, problem.is_root[problem.link_to]),
        )
    )
    share = _add_shares(program, problem, warm_start, goal, unserved_penalty(problem, region))
    return Variables(
        problem, region, warm_start, program, link_on, subchannel_on, slot_on, power, rate, uplink, downlink, share
    )


def _add_shares(program: Program, problem: Problem, warm_start: Point, goal: Goal, penalty: float) -> Ints:
    """Once every wanted site is served they stay so. Until then a site may be dropped to serve others."""
    upper = goal.wanted | ~problem.has_demand
    lower = upper if warm_start.served[goal.wanted].all() else ~problem.has_demand
    if goal.in_part:
        return program.add_continuous(problem.n_sites, lower, upper, cost=-10 * penalty)
    return program.add_binaries(warm_start.served, lower, upper, cost=-penalty, priority=4)
