"""What a network carries as it is set: the sites that it serves and protects, their routes, and its relays.

Most branches are trees that have room, and need only their sums. Any other is routed by a linear program. Where that
fails, or where paid relays leave a choice, a MILP chooses. It holds only the failures that an earlier choice did not
survive.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.program import ALL, Limits, Program
from fdflow.models.equipment.carrying import Carrier
from fdflow.models.equipment.design import NO_UNIT, Design, with_relays
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import Failure, Survival, exact_sinr, radio_mbps
from fdflow.report.failure import Topology, cut_off_together, impact_on


@dataclass(frozen=True)
class StandingParams:
    nodes: int = 2000  # of each MILP; only a large mesh that is overloaded comes near
    failures_per_round: int = 6  # each adds a copy of the branch's flows, and a few usually decide for all
    slack_mbps: float = TRAFFIC_SLACK_MBPS / 2  # so that what the MILP chooses can be routed despite its rounding
    least_mbps: float = 1e-7  # less traffic is rounding


PARAMS = StandingParams()


def carried(network: EquipmentNetwork, design: Design) -> Design:
    """The design's units, links, settings and new roots, with the traffic that serves and protects the most.

    Sites rank as in any plan, except that one with a value is served whatever its relays cost, and that a budget sets
    no limit. A link that does not work stays idle. Wires that the design lacks follow its rows, if they are needed.
    """
    wired = with_wires(network, design)
    found = carried_by(Carrier(network, wired, radio_mbps(network, wired, exact_sinr(network, wired))))
    return found.rows((np.arange(len(found.links)) < len(design.links)) | found.reserved_mbps.any(axis=1))


def with_wires(network: EquipmentNetwork, design: Design) -> Design:
    """With an idle row for each wire that it lacks."""
    links = np.setdiff1d(np.flatnonzero(network.wired_mbps.any(axis=1)), design.links)
    idle, no_units = np.zeros((len(links), 2)), np.full((len(links), 2), NO_UNIT)
    wires = replace(
        Design.empty(network), links=links, unit_at=no_units, uplink_mbps=idle, downlink_mbps=idle, reserved_mbps=idle
    )
    return design.with_rows_of([wires])


def carried_by(carrier: Carrier) -> Design:
    """As `carried`, on just these links at these rates."""
    network, served = carrier.network, carrier.has_paths
    flow_mbps = carrier.by_fewest_hops(carrier.demand_mbps * served)
    is_overloaded, has_choices = carrier.is_overloaded(flow_mbps), _needs_protection(carrier) | _is_paid_relay(carrier)
    flow_mbps, reserved_mbps = flow_mbps.reshape(2, -1, 2), np.zeros(carrier.ends.shape)
    protected, is_relay = np.zeros((2, network.n_sites), bool)
    for branch in carrier.branches():
        rows, sites = branch
        if is_overloaded[rows].any() or (has_choices[sites].any() and not carrier.is_tree(branch)):
            found = _best_in_branch(carrier.cut(branch))
            flow_mbps[:, rows], reserved_mbps[rows] = (found.uplink_mbps, found.downlink_mbps), found.reserved_mbps
            served[sites], protected[sites], is_relay[sites] = found.served, ~found.exposed, found.is_relay
    design = _with_traffic(carrier, flow_mbps, served, protected, is_relay)
    return replace(design, reserved_mbps=np.maximum(design.load_mbps, reserved_mbps))


def topology_of_paths(carrier: Carrier) -> Topology:
    """Paths may use each direction that has any capacity, and pass any site that can relay."""
    ends, dead_ends = carrier.ends, np.flatnonzero(~carrier.is_root & ~carrier.network.can_relay).tolist()
    arcs = np.stack([ends, ends[:, ::-1]], axis=1)[carrier.capacity_mbps > 0]
    return Topology(carrier.is_root, arcs, ends, fails_in_pairs=True, dead_ends=dead_ends)


class _Choice(NamedTuple):
    served: Bools
    protected: Bools
    may_relay: Bools
    is_open: Bools  # (direction, arc) with nothing failed


def _best_in_branch(carrier: Carrier) -> Design:
    served = carrier.has_paths
    most = _Choice(served, served & has_second_path(carrier, served), carrier.network.can_relay, carrier.is_usable)
    failures: list[Failure] = []
    choice, best = most, None
    while best is None:
        best, unsurvived = _tried(carrier, choice)
        if best is None:
            is_first = choice is most
            if not _learn(failures, unsurvived) and not is_first:
                most = _without_largest(carrier, choice, is_routed=bool(unsurvived))  # the MILP's rounding misled it
            choice = _serving_most(carrier, most, failures)
    if not (best.is_relay & _is_paid_relay(carrier)).any() or carrier.is_tree():
        return best
    while (cheapest := _with_cheapest_relays(carrier, choice, failures)) is not None:
        found, unsurvived = _tried(carrier, cheapest)
        if found is not None:
            return min(best, found, key=lambda design: float(carrier.network.relay_cost @ design.is_relay))
        if not _learn(failures, unsurvived):
            break
    return best


def _learn(failures: list[Failure], unsurvived: list[Failure]) -> bool:
    """Adds some that it lacks, from all over the branch. False if there are none."""
    new = [failure for failure in unsurvived if failure not in failures]
    failures += new[:: 1 + len(new) // PARAMS.failures_per_round]
    return bool(new)


def _without_largest(carrier: Carrier, choice: _Choice, *, is_routed: bool) -> _Choice:
    """One site fewer is protected, or else served."""
    sites = choice.protected if is_routed else choice.served
    kept = np.arange(len(sites)) != (carrier.demand_mbps.sum(axis=0) * sites).argmax()
    return _Choice(choice.served & (kept | is_routed), choice.protected & kept, choice.may_relay, carrier.is_usable)


def _tried(carrier: Carrier, choice: _Choice) -> tuple[Design | None, list[Failure]]:
    """The design if the choice holds. If not, the failures that it does not survive, or none if it cannot be routed."""
    demand_mbps = carrier.demand_mbps * choice.served
    is_open = choice.is_open & (choice.may_relay | carrier.is_root)[carrier.inner]
    flow_mbps = carrier.by_fewest_hops(demand_mbps)
    if flow_mbps[~is_open].any() or carrier.is_overloaded(flow_mbps).any():
        if (routed_mbps := carrier.route(demand_mbps, is_open)) is None or not carrier.keeps_hop_limit(routed_mbps):
            return None, []
        flow_mbps = routed_mbps
    design = _with_traffic(carrier, flow_mbps, choice.served, choice.protected)
    if not choice.protected.any():
        return design, []
    survival = Survival(carrier.network, replace(design, is_relay=choice.may_relay), carrier.capacity_mbps)
    routes = {failure: survival.around(failure) for failure in survival.failures()}
    if unsurvived := [failure for failure, found in routes.items() if found is None]:
        return None, unsurvived
    intact_mbps = survival.reroute(None)
    assert intact_mbps is not None
    reserved_mbps, is_used = np.maximum(design.load_mbps, intact_mbps.sum(axis=0)), intact_mbps > PARAMS.least_mbps
    for rows, rerouted_mbps in filter(None, routes.values()):
        reserved_mbps[rows] = np.maximum(reserved_mbps[rows], rerouted_mbps.sum(axis=0))
        is_used[:, rows] |= rerouted_mbps > PARAMS.least_mbps
    passes_on = np.isin(np.arange(carrier.network.n_sites), carrier.inner[is_used.reshape(2, -1)])
    return with_relays(carrier.network, replace(design, reserved_mbps=reserved_mbps), passes_on), []


def _with_traffic(
    carrier: Carrier, flow_mbps: Floats, served: Bools, protected: Bools, is_relay: Bools | bool = False
) -> Design:
    uplink_mbps, downlink_mbps = np.where(flow_mbps > PARAMS.least_mbps, flow_mbps, 0.0).reshape(2, -1, 2)
    design = replace(
        carrier.design,
        uplink_mbps=uplink_mbps,
        downlink_mbps=downlink_mbps,
        reserved_mbps=uplink_mbps + downlink_mbps,
        served=served,
        exposed=served & _needs_protection(carrier) & ~protected,
    )
    return with_relays(carrier.network, design, is_relay)


def _needs_protection(carrier: Carrier) -> Bools:
    return carrier.network.needs_protection & ~carrier.is_root


def _is_paid_relay(carrier: Carrier) -> Bools:
    """The sites that would pay for passing on traffic. One with a sector pays in any case."""
    network, units = carrier.network, carrier.design.units
    has_sector = np.isin(np.arange(network.n_sites), units.site[network.catalogue.is_sector(units.product)])
    return np.asarray((network.relay_cost > 0) & network.can_relay & ~carrier.is_root & ~has_sector)


def has_second_path(carrier: Carrier, served: Bools) -> Bools:
    """The sites that need protection, and that no failure cuts off."""
    network, design, is_safe = carrier.network, carrier.design, served & _needs_protection(carrier)
    if not is_safe.any():
        return is_safe
    topology, needs_path = topology_of_paths(carrier), is_safe & (carrier.demand_mbps > 0)
    impact = impact_on(topology, *needs_path)
    for way in (impact.uplink, impact.downlink):
        for start, stop in (*way.link_slices, *(way.site_slices if network.survive == "site" else ())):
            is_safe[way.sites[start:stop]] = False
    for unit in np.flatnonzero(network.catalogue.is_sector(design.units.product)):
        rows = np.flatnonzero((design.unit_at == unit).any(axis=1))
        is_safe[np.concatenate(cut_off_together(topology, rows, *needs_path))] = False
    return is_safe


def _serving_most(carrier: Carrier, most: _Choice, failures: list[Failure]) -> _Choice:
    """One MILP for each rank, which must keep what those before it reached.

    Of choices that rank alike, it takes the one that leaves room for the most traffic of the other sites.
    """
    network, nobody = carrier.network, np.zeros(carrier.network.n_sites)
    has_demand = most.served & network.has_demand & ~carrier.is_root
    has_value = has_demand & network.has_value
    value, protection = (np.where(has_value, network.value, 0.0), nobody), (nobody, most.protected)
    by_money = [value, protection] if network.budget else [protection, value]
    ranks = [(has_demand & ~has_value, nobody), *by_money, (has_value, nobody)]
    best = least = most._replace(served=most.served & ~has_demand, protected=nobody > 0)
    reached: list[tuple[Floats, float]] = []
    values, wanted_mbps = None, carrier.demand_mbps * most.served
    all_weights = [np.concatenate([*rank, nobody, nobody], dtype=float) for rank in ranks]
    for weights in (*all_weights, traffic := np.concatenate([nobody, nobody, *wanted_mbps])):
        if weights.any() and not (weights is traffic and np.array_equal(best.served, most.served)):
            model = _Model(carrier, least, most, weights)
            model.add_failures(failures)
            for earlier, worth in reached:
                model.program.add_rows("rank", [0], (np.zeros(1, np.int64), earlier, model.sites), lower=worth)
            values = model.program.solve(Limits(PARAMS.nodes), values)
            best = best if values is None else model.choice(values)
            reached.append((weights, float(weights @ np.concatenate([best.served, best.protected, nobody, nobody]))))
    return best


def _with_cheapest_relays(carrier: Carrier, choice: _Choice, failures: list[Failure]) -> _Choice | None:
    least = choice._replace(may_relay=choice.may_relay & ~_is_paid_relay(carrier))
    model = _Model(carrier, least, choice, np.zeros(4 * carrier.network.n_sites))
    model.add_failures(failures)
    values = model.program.solve(Limits(PARAMS.nodes))
    return None if values is None else model.choice(values)


class _Model:
    """Chooses between the least and the most.

    `weights` are for its `sites`: whether each is served, whether protected, and its share of uplink and of downlink.
    """

    def __init__(self, carrier: Carrier, least: _Choice, most: _Choice, weights: Floats) -> None:
        self._carrier, self.program = carrier, Program()
        program, network, self._is_optional = self.program, carrier.network, most.may_relay & ~least.may_relay
        lower, upper = (np.append(each.served, each.protected) for each in (least, most))
        flags = program.add_binaries(upper, lower, upper, -weights[: len(upper)], priority=2)
        shares = program.add_continuous(len(upper), upper=np.tile(most.served, 2), cost=-weights[len(upper) :])
        self.sites, (self._served, self._protected) = np.append(flags, shares), flags.reshape(2, -1)
        program.add_rows("served", shares, (ALL, 1, np.tile(self._served, 2)), (ALL, -1, shares), upper=0)
        relay_cost = network.relay_cost * self._is_optional
        self._relays = program.add_binaries(most.may_relay, least.may_relay, most.may_relay, relay_cost, priority=2)
        program.add_rows("protected", self._served, (ALL, 1, self._protected), (ALL, -1, self._served), upper=0)
        total_mbps = (carrier.demand_mbps * most.served).sum(axis=1)[:, None]
        self._most_mbps = np.minimum(carrier.capacity_mbps.ravel() + PARAMS.slack_mbps, total_mbps)
        flows = self._add_flows(carrier.demand_mbps, shares.reshape(2, -1), carrier.is_usable, after_failure=False)
        self._open = carrier.add_hop_limit(program, flows, self._most_mbps) if carrier.can_exceed_hop_limit else None

    def add_failures(self, failures: list[Failure]) -> None:
        carrier, rows = self._carrier, np.arange(len(self._carrier.ends))
        parts = {"link": rows[:, None], "sector": carrier.design.unit_at, "site": carrier.ends}
        for kind, position in failures:
            owed_mbps = carrier.demand_mbps * carrier.network.survive_share
            if kind == "site":
                owed_mbps[:, position] = 0
            is_up = (parts[kind] != position).all(axis=1).repeat(2)
            self._add_flows(owed_mbps, self._protected, carrier.is_usable & is_up, after_failure=True)

    def choice(self, values: Floats) -> _Choice:
        is_set = values > 0.5
        is_open = self._carrier.is_usable if self._open is None else is_set[self._open]
        return _Choice(is_set[self._served], is_set[self._protected], is_set[self._relays], is_open)

    def _add_flows(self, demand_mbps: Floats, share: Ints, is_open: Bools, *, after_failure: bool) -> Ints:
        carrier, program = self._carrier, self.program
        flows = carrier.add_flows(
            program, demand_mbps, share, is_open, slack_mbps=PARAMS.slack_mbps, after_failure=after_failure
        )
        paying = is_open & self._is_optional[carrier.inner]
        relays = ALL, -self._most_mbps[paying], self._relays[carrier.inner[paying]]
        program.add_rows("relay", flows[paying], (ALL, 1, flows[paying]), relays, upper=0)
        return flows
