"""The exact check that stands between an allocation and a plan. It shares no logic with any solver.

Interference is summed block by block over the links in use, so a city needs no dense tensor. What a large city
has not traced is added as an upper bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import RELATIVE_SLACK, TRAFFIC_SLACK_MBPS, Violation, longest_hops
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network


@dataclass(frozen=True)
class CostBreakdown:
    """The three terms of equation (3)."""

    links: float
    spectrum: float
    power: float

    @property
    def total(self) -> float:
        return self.links + self.spectrum + self.power


def cost_breakdown(network: Network, allocation: Allocation) -> CostBreakdown:
    """Equation (3). Built links and access subchannels are free."""
    bought = allocation.links[allocation.is_powered & ~network.is_built[allocation.links]]
    ends = np.column_stack([network.link_from[bought], network.link_to[bought]])
    if network.prices.link_pricing == "pair":
        ends = np.unique(np.sort(ends, axis=1), axis=0)
    paid_subchannels = (allocation.power_w > 0).any(axis=0) & ~network.is_access
    return CostBreakdown(
        links=float(network.prices.link * len(ends)),
        spectrum=float(network.prices.subchannel * paid_subchannels.sum()),
        power=float(network.prices.power_per_w * allocation.power_w.sum()),
    )


def exact_sinr(network: Network, allocation: Allocation) -> Floats:
    """Equation (1) for each row of the allocation: (row, subchannel)."""
    links = allocation.links
    hearing = network.interference_block, network.far_interference_w
    disturbance_w = _received_w(network, *hearing, links, network.link_to[links], allocation) + network.noise_w[links]
    return np.asarray(network.desired_gain[links] * allocation.power_w.clip(min=0) / disturbance_w)


def radio_mbps(network: Network, sinr: Floats) -> Floats:
    """Equation (2), or the radio's own curve or steps, for each entry of `sinr`."""
    rate = network.rate
    if rate.mcs_sinr_db:
        reached = sinr[..., None] * (1 + RELATIVE_SLACK) >= 10 ** (np.array(rate.mcs_sinr_db) / 10)
        bit_per_hz = (reached * np.array(rate.mcs_bit_per_hz)).max(axis=-1)
    else:
        bit_per_hz = np.log2(1 + sinr / 10 ** (rate.shannon_gap_db / 10))
    return np.asarray(rate.subchannel_mhz * np.minimum(bit_per_hz, rate.max_bit_per_hz))


def find_violations(network: Network, allocation: Allocation) -> list[Violation]:
    """Every constraint that the allocation breaks. An empty list makes it a plan."""
    return judge(network, allocation)[0]


def judge(network: Network, allocation: Allocation) -> tuple[list[Violation], Floats | None]:
    """The violations, and the SINR that they rest on. A malformed allocation has none."""
    # Each of these relies on the one before it, and the constraints rely on all three.
    for check in (_check_shapes, _check_indices, _check_domain):
        if malformed := list(check(network, allocation)):
            return malformed, None
    sinr = exact_sinr(network, allocation)
    return violations_at(network, allocation, sinr), sinr


def violations_at(network: Network, allocation: Allocation, sinr: Floats) -> list[Violation]:
    """Those of a well-formed allocation whose rows have this SINR. Only `judge` can make a plan."""
    check_capacity = partial(_check_capacity, sinr=sinr)
    checks = (_check_power, _check_access, _check_duplex, check_capacity, _check_flows, _check_neighbours)
    return [violation for check in checks for violation in check(network, allocation)]


def _received_w(
    network: Network,
    block: Callable[[Ints, Ints], Floats],
    far_w: Callable[[Ints, Ints, Floats], Floats | float],
    receivers: Ints,
    their_sites: Ints,
    allocation: Allocation,
) -> Floats:
    sources, power_w = allocation.links[allocation.is_powered], allocation.power_w[allocation.is_powered]
    total_w = np.zeros((len(receivers), power_w.shape[1]))
    for rows, columns in network.blocks(their_sites, network.link_from[sources]):
        gain, sent_w = block(receivers[rows], sources[columns]).astype(np.float64, copy=False), power_w[columns]
        total_w[rows] = gain[:, :, 0] @ sent_w if gain.shape[2] == 1 else (gain * sent_w).sum(axis=1)
    return total_w + far_w(receivers, sources, power_w)


def _by_site(network: Network, ends: Ints, values: Floats) -> Floats:
    total = np.zeros((network.n_sites, *values.shape[1:]))
    np.add.at(total, ends, values)
    return total


def _at_links(network: Network, links: Ints, broken: Bools, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.link_name(link), detail) for link in links[broken])


def _at_sites(network: Network, broken: Bools, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.site_ids[site], detail) for site in np.flatnonzero(broken))


def _check_shapes(network: Network, allocation: Allocation) -> Iterator[Violation]:
    """NumPy would stretch an axis of length 1, and read numbers as flags or flags as indices, without a word."""
    n_rows = allocation.links.size if isinstance(allocation.links, np.ndarray) else None
    for name, kind, kind_name, shape in (
        ("links", np.integer, "integers", (n_rows,)),
        ("power_w", np.floating, "floats", (n_rows, network.n_subchannels)),
        ("uplink_mbps", np.floating, "floats", (n_rows,)),
        ("downlink_mbps", np.floating, "floats", (n_rows,)),
        ("served", np.bool_, "booleans", (network.n_sites,)),
    ):
        array = getattr(allocation, name)
        if not isinstance(array, np.ndarray):
            yield Violation("shape", name, f"is a {type(array).__name__}, but must be an array of {kind_name}")
        elif not np.issubdtype(array.dtype, kind):
            yield Violation("shape", name, f"holds {array.dtype}, but must hold {kind_name}")
        elif None not in shape and array.shape != shape:
            yield Violation("shape", name, f"has the shape {array.shape}, but must have {shape}")


def _check_indices(network: Network, allocation: Allocation) -> Iterator[Violation]:
    links = allocation.links
    for link in links[(links < 0) | (links >= network.n_links)]:
        yield Violation("shape", "links", f"holds {link}, which is not among the network's {network.n_links} links")


def _check_domain(network: Network, allocation: Allocation) -> Iterator[Violation]:
    links = allocation.links
    sound_power = np.asarray((np.isfinite(allocation.power_w) & (allocation.power_w >= 0)).all(axis=1))
    yield from _at_links(network, links, ~sound_power, "C0", "power is negative or not finite")
    for flow_mbps in (allocation.uplink_mbps, allocation.downlink_mbps):
        sound_flow = np.isfinite(flow_mbps) & (flow_mbps >= -TRAFFIC_SLACK_MBPS)
        yield from _at_links(network, links, ~sound_flow, "C0", "traffic is negative or not finite")
    distinct, counts = np.unique(links, return_counts=True)
    yield from _at_links(network, distinct, counts > 1, "C1", "is listed twice")


def _check_power(network: Network, allocation: Allocation) -> Iterator[Violation]:
    links, sent_w = allocation.links, allocation.power_w.sum(axis=1)
    over = sent_w > network.link_power_w[links] * (1 + RELATIVE_SLACK)
    yield from _at_links(network, links, over, "C3", "sends more than the link's power limit")
    over = _by_site(network, network.link_from[links], sent_w) > network.site_power_w * (1 + RELATIVE_SLACK)
    yield from _at_sites(network, over, "C4", "sends more than the site's power budget")


def _check_access(network: Network, allocation: Allocation) -> Iterator[Violation]:
    if not network.is_access.any():
        return
    cells = np.arange(len(network.access_limit_w))
    heard_w = _received_w(network, network.access_block, network.far_access_w, cells, cells, allocation)
    too_loud = (heard_w > network.access_limit_w * (1 + RELATIVE_SLACK)) & network.is_access
    for cell in np.flatnonzero(too_loud.any(axis=1)):
        where = network.site_ids[cell] if cell < network.n_sites else f"cell {cell}"
        yield Violation("C5", where, "its access cell hears more than the interference limit")


def _check_duplex(network: Network, allocation: Allocation) -> Iterator[Violation]:
    if network.duplex == "half":
        sends = _by_site(network, network.link_from[allocation.links], allocation.power_w) > 0
        receives = _by_site(network, network.link_to[allocation.links], allocation.power_w) > 0
        both = np.asarray((sends & receives).any(axis=1))
        yield from _at_sites(network, both, "duplex", "sends and receives on one subchannel")


def _check_capacity(network: Network, allocation: Allocation, sinr: Floats) -> Iterator[Violation]:
    links, load_mbps = allocation.links, allocation.load_mbps
    wireless_mbps = radio_mbps(network, sinr).sum(axis=1)
    capacity_mbps = wireless_mbps + network.wired_mbps[links]
    for row in np.flatnonzero(~(load_mbps <= capacity_mbps + TRAFFIC_SLACK_MBPS)):
        detail = f"carries {load_mbps[row]:.3f} Mbit/s over a capacity of {capacity_mbps[row]:.3f}"
        yield Violation("C6", network.link_name(links[row]), detail)
    pinned = np.flatnonzero(network.is_pinned)
    on_air = np.isin(pinned, links[wireless_mbps >= PINNED_MBPS - TRAFFIC_SLACK_MBPS])
    yield from _at_links(network, pinned, ~on_air, "pinned", "is pinned but not on the air")


def _check_flows(network: Network, allocation: Allocation) -> Iterator[Violation]:
    """Downlink is checked as the mirror image of uplink: each link is read from its outer end to its inner one."""
    senders, receivers = network.link_from[allocation.links], network.link_to[allocation.links]
    rules, root = network.rules, network.is_root
    for name, labels, flow_mbps, outer, inner, demand_mbps, fibre_mbps in (
        ("uplink", ("C7", "C9"), allocation.uplink_mbps, senders, receivers,
         network.uplink_mbps, rules.root_uplink_mbps),
        ("downlink", ("C8", "C10"), allocation.downlink_mbps, receivers, senders,
         network.downlink_mbps, rules.root_downlink_mbps),
    ):  # fmt: skip
        inward_mbps, gathered_mbps = _by_site(network, outer, flow_mbps), _by_site(network, inner, flow_mbps)
        unbalanced = np.abs(inward_mbps - gathered_mbps - demand_mbps * allocation.served) > TRAFFIC_SLACK_MBPS
        yield from _at_sites(network, ~root & unbalanced, labels[0], f"{name} demand is not met")
        relays = root & (inward_mbps > TRAFFIC_SLACK_MBPS)
        yield from _at_sites(network, relays, labels[1], f"{name} traffic runs the wrong way at a root")
        over = root & (gathered_mbps > fibre_mbps + TRAFFIC_SLACK_MBPS)
        yield from _at_sites(network, over, "root_capacity_mbps", f"{name} traffic exceeds the root's fibre")
        if np.isfinite(rules.max_hops):
            carrying = flow_mbps > TRAFFIC_SLACK_MBPS
            far = longest_hops(network.n_sites, outer[carrying], inner[carrying]) > rules.max_hops
            yield from _at_sites(network, far, "max_hops", f"{name} traffic takes more than {rules.max_hops:g} hops")


def _check_neighbours(network: Network, allocation: Allocation) -> Iterator[Violation]:
    powered = allocation.links[allocation.is_powered]
    neighbours: list[set[int]] = [set() for _ in network.site_ids]
    for sender, receiver in zip(network.link_from[powered].tolist(), network.link_to[powered].tolist(), strict=True):
        neighbours[sender].add(receiver)
        neighbours[receiver].add(sender)
    crowded = np.array([len(others) for others in neighbours]) > network.rules.max_neighbours
    yield from _at_sites(network, crowded, "max_neighbours", "has radios towards too many neighbours")
    if network.rules.min_angle_deg <= 0:
        return
    assert network.x_m is not None and network.y_m is not None, "an angle rule needs positions"
    place = network.x_m + 1j * network.y_m
    for site, others in enumerate(neighbours):
        for first, second in combinations(sorted(others), 2):
            turn = (place[first] - place[site]) * np.conj(place[second] - place[site])
            angle_deg = abs(np.angle(turn, deg=True)) if turn else 0.0  # a site on the same mast has no bearing
            if angle_deg < network.rules.min_angle_deg * (1 - RELATIVE_SLACK):
                pair = f"{network.site_ids[first]} and {network.site_ids[second]}"
                yield Violation("min_angle_deg", network.site_ids[site], f"sees {pair} only {angle_deg:.1f}° apart")
