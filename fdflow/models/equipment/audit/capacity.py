"""How much of its demand each site gets, and how far demand can grow before something is full."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import FdflowError
from fdflow.core.program import Limits, Program
from fdflow.models.equipment.airtime import arc_airtime, unit_totals
from fdflow.models.equipment.carrying import SLACKS_MBPS, Branch, Carrier, solve_linear
from fdflow.models.equipment.design import Design


@dataclass(frozen=True)
class CapacityParams:
    hop_cost: float = 1e-5  # of a Mbit/s, against 1 for delivering it; it only keeps routes short
    full_share: float = 0.9999
    nodes: int = 2000  # of the MILP that keeps detours within the hop limit


PARAMS = CapacityParams()


class Part(NamedTuple):
    """Something that can fill."""

    kind: Literal["link", "sector", "fibre"]
    position: int  # a row of the design, a unit, or a root
    way: int  # the side that sends; sending or listening; uplink or downlink


class Headroom(NamedTuple):
    """Of one branch."""

    factor: float  # by which the demand of all its sites can be multiplied; below 1 if it is overloaded
    part: Part  # that is full then
    sites: Ints


class Delivery(NamedTuple):
    mbps: Floats  # (direction, site)
    flow_mbps: Floats  # (direction, arc)


class _Most(NamedTuple):
    share: Floats  # of each site's demand
    flow_mbps: Floats
    prices: Floats  # (direction, site) how much less would be carried if a Mbit/s more had to be


def delivery(carrier: Carrier, design: Design) -> Delivery:
    """The sites that the design serves get all of their demand, and the others as much as is then left."""
    mbps = carrier.demand_mbps * design.served
    flow_mbps = np.array([design.uplink_mbps, design.downlink_mbps])
    gets_some = ~design.served & (carrier.is_in_reach & (carrier.demand_mbps > 0)).any(axis=0)
    for branch in carrier.branches():
        if gets_some[branch.sites].any():
            within = carrier.cut(branch)
            demand_mbps = within.demand_mbps * within.is_in_reach
            found = _most(within, demand_mbps, np.tile(design.served[branch.sites], (2, 1)))
            mbps[:, branch.sites] = demand_mbps * found.share
            flow_mbps[:, branch.rows] = found.flow_mbps.reshape(2, -1, 2)
    return Delivery(mbps, flow_mbps.reshape(2, -1))


def headroom(carrier: Carrier) -> list[Headroom]:
    """With nothing failed, for the sites that have paths. The tightest branch comes first."""
    has_traffic = carrier.has_paths & carrier.demand_mbps.any(axis=0)
    found = [
        _headroom(carrier, branch, has_traffic) for branch in carrier.branches() if has_traffic[branch.sites].any()
    ]
    return sorted(found, key=lambda each: each.factor)


def full_parts(carrier: Carrier, flow_mbps: Floats) -> Callable[[int, int], Part | None]:
    """Tells what keeps an arc from taking more traffic of a direction, if anything does."""
    design, load_mbps = carrier.design, flow_mbps.sum(axis=0).reshape(-1, 2)
    is_busy = unit_totals(design, arc_airtime(load_mbps - carrier.wired_mbps, carrier.radio_mbps)) >= PARAMS.full_share
    is_busy &= carrier.network.catalogue.is_sector(design.units.product)
    is_fibre_full = carrier.is_root & (carrier.fibre_load_mbps(flow_mbps) >= PARAMS.full_share * carrier.fibre_mbps)

    def at(direction: int, arc: int) -> Part | None:
        row, side = divmod(arc, 2)
        for way, unit in enumerate(design.unit_at[row, [side, 1 - side]].tolist() if design.has_radio[row] else ()):
            if is_busy[way, unit]:
                return Part("sector", unit, way)
        if load_mbps[row, side] >= PARAMS.full_share * carrier.capacity_mbps[row, side]:
            return Part("link", row, side)
        root = int(carrier.inner[direction, arc])
        return Part("fibre", root, direction) if is_fibre_full[direction, root] else None

    return at


def _headroom(carrier: Carrier, branch: Branch, has_traffic: Bools) -> Headroom:
    """Short links of a mesh fill early and do no harm. What limits it is the arc across which the price rises most."""
    within, sites = carrier.cut(branch), has_traffic[branch.sites]
    found = _most(within, within.demand_mbps * sites, None)
    outer, inner = (np.take_along_axis(found.prices, ends, axis=1) for ends in (within.outer, within.inner))
    rise = np.where(found.flow_mbps > 0, np.maximum(outer - inner, inner * within.is_root[within.inner]), -np.inf)
    full_at, dearest_first = full_parts(within, found.flow_mbps), np.argsort(-rise, axis=None, kind="stable")
    kind, position, way = next(filter(None, (full_at(*divmod(int(at), rise.shape[1])) for at in dearest_first)))
    unit_at = carrier.design.unit_at[branch.rows][within.design.unit_at == position]
    in_city = {"link": branch.rows[position:], "sector": unit_at, "fibre": branch.sites[position:]}[kind][0]
    return Headroom(float(found.share.max()), Part(kind, int(in_city), way), branch.sites[sites])


def _most(carrier: Carrier, demand_mbps: Floats, is_whole: Bools | None) -> _Most:
    """The most traffic, with all of the demands that are whole. Without those, every demand grows by one factor."""

    def program_with(is_open: Bools, slack_mbps: float) -> tuple[Program, Ints, Ints]:
        program = Program()
        if is_whole is None:
            share = program.add_continuous(1, cost=-demand_mbps.sum())
        else:
            share = program.add_continuous(is_whole.size, is_whole.ravel(), 1.0, -demand_mbps.ravel()).reshape(2, -1)
        flows = carrier.add_flows(program, demand_mbps, share, is_open, slack_mbps=slack_mbps, cost=PARAMS.hop_cost)
        return program, share, flows

    def most_on(is_open: Bools) -> _Most | None:
        for slack_mbps in SLACKS_MBPS:
            program, share, flows = program_with(is_open, slack_mbps)
            if found := solve_linear(program):
                return _Most(found.values[share], found.values[flows], found.prices.reshape(2, -1))
        return None

    if (found := most_on(carrier.is_usable)) is None:
        raise FdflowError(
            "The traffic of the sites that are served could not be routed again, which is a fault in fdflow."
        )
    if carrier.keeps_hop_limit(found.flow_mbps):
        return found
    program, _, flows = program_with(carrier.is_usable, SLACKS_MBPS[-1] / 2)
    is_open = carrier.add_hop_limit(program, flows, carrier.capacity_mbps.ravel() + SLACKS_MBPS[-1])
    values = program.solve(Limits(PARAMS.nodes))
    return (None if values is None else most_on(values[is_open] > 0.5)) or found
