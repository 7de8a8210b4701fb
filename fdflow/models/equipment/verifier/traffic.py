"""The traffic with nothing failed."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS, Violation, longest_hops
from fdflow.models.equipment.design import NO_UNIT, Design, may_pass_on
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.form import at_sites, unit_name


def check_traffic(network: EquipmentNetwork, design: Design, wireless_mbps: Floats) -> Iterator[Violation]:
    yield from _check_capacity(network, design, wireless_mbps)
    yield from _check_airtime(network, design, wireless_mbps)
    yield from _check_flows(network, design)


def _check_capacity(network: EquipmentNetwork, design: Design, wireless_mbps: Floats) -> Iterator[Violation]:
    load_mbps, capacity_mbps = design.load_mbps, wireless_mbps + network.wired_mbps[design.links]
    over = ~(load_mbps <= capacity_mbps + TRAFFIC_SLACK_MBPS)
    for arc, load, capacity in zip(design.arcs[over], load_mbps[over], capacity_mbps[over], strict=True):
        yield Violation("capacity", network.arc_name(arc), f"carries {load:.3f} Mbit/s, but can carry {capacity:.3f}")


def shared_airtime(design: Design, rate_mbps: Floats) -> tuple[Ints, csr_array]:
    """For each unit that has several links, 2·unit for sending and 2·unit + 1 for listening; and (those, arc), the
    share of its time that one Mbit/s on each arc takes. `rate_mbps` is (row, side)."""
    sender, rate_mbps = design.unit_at.ravel(), rate_mbps.ravel()
    n_links = np.bincount(sender[sender != NO_UNIT], minlength=len(design.units))
    ends = np.flatnonzero(design.at_ends(n_links) > 1)
    shared, row = np.unique(np.append(2 * sender[ends], 2 * sender[ends] + 1), return_inverse=True)
    arcs = np.append(ends, ends ^ 1)
    # An arc without a rate has no capacity, which keeps traffic off it already.
    per_mbps = np.divide(1, rate_mbps[arcs], out=np.zeros(len(arcs)), where=rate_mbps[arcs] > 0)
    return shared, csr_array((per_mbps, (row, arcs)), shape=(len(shared), len(sender)))


def _check_airtime(network: EquipmentNetwork, design: Design, wireless_mbps: Floats) -> Iterator[Violation]:
    """A unit works one link at a time. For a unit with one link, that is the check of its capacity."""
    shared, per_mbps = shared_airtime(design, wireless_mbps)
    on_air_mbps = design.load_mbps - network.wired_mbps[design.links] - TRAFFIC_SLACK_MBPS
    for position, airtime in zip(shared, per_mbps @ on_air_mbps.clip(min=0).ravel(), strict=True):
        if not airtime <= 1:
            detail = f"needs {airtime:.3f} of its airtime to {('send', 'listen')[position % 2]}, but has 1"
            yield Violation("airtime", unit_name(network, design, position // 2), detail)


def _check_flows(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """Downlink is checked as the mirror image of uplink: each arc is read from its outer end to its inner one.

    A root may pass on what its own fibre has no room for.
    """
    ends, rules, n_sites = network.ends[design.links], network.rules, network.n_sites
    senders, receivers, is_root = ends.ravel(), ends[:, ::-1].ravel(), network.is_root | design.is_new_root
    for name, flow_mbps, outer, inner, demand_mbps, fibre_mbps in (
        ("uplink", design.uplink_mbps.ravel(), senders, receivers, network.uplink_mbps, rules.root_uplink_mbps),
        ("downlink", design.downlink_mbps.ravel(), receivers, senders, network.downlink_mbps, rules.root_downlink_mbps),
    ):
        own_mbps = np.bincount(outer, flow_mbps, n_sites) - np.bincount(inner, flow_mbps, n_sites)
        unbalanced = ~is_root & ~(np.abs(own_mbps - demand_mbps * design.served) <= TRAFFIC_SLACK_MBPS)
        yield from at_sites(network, unbalanced, "demand", f"{name} demand is not met")
        is_barred = ~may_pass_on(network, design) & (np.bincount(inner, flow_mbps, n_sites) > TRAFFIC_SLACK_MBPS)
        passes_on = f"passes on {name} traffic, but"
        yield from at_sites(network, is_barred & ~network.can_relay, "can_relay", f"{passes_on} cannot relay")
        yield from at_sites(network, is_barred & network.can_relay, "relays", f"{passes_on} is not called a relay")
        backwards = is_root & (own_mbps > TRAFFIC_SLACK_MBPS)
        yield from at_sites(network, backwards, "traffic", f"{name} traffic runs the wrong way at a root")
        over = is_root & (-own_mbps > fibre_mbps + TRAFFIC_SLACK_MBPS)
        yield from at_sites(network, over, "root_capacity_mbps", f"{name} traffic exceeds the root's fibre")
        carrying = flow_mbps > TRAFFIC_SLACK_MBPS
        hops = longest_hops(n_sites, outer[carrying], inner[carrying])
        yield from at_sites(network, np.isinf(hops), "traffic", f"{name} traffic runs in a loop")
        far = np.isfinite(hops) & (hops > rules.max_hops)
        yield from at_sites(network, far, "max_hops", f"{name} traffic takes more than {rules.max_hops:g} hops")
