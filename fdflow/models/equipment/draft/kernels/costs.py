"""What a chain costs, and what it takes up at its sources."""

import math

from fdflow.core.jit import inlined, kernel, pick
from fdflow.models.equipment.draft.kernels.records import AZIMUTH_BINS, FIBRE, NONE, RADIOS, TRUNK, Chains, Town

_ROUNDING_MBPS = 1e-6


@kernel
def price(town: Town, state: Chains, chain: int) -> float:
    """Fills in its cost and entries. A single site that has no valid chain is left out, and more cost infinitely."""
    record = state.chains[chain]
    record.cost = _linked_cost(town, state, chain) if record.n_sites else 0.0
    if record.cost == math.inf and record.n_sites == 1:
        record.cost = town.sites[state.sites[chain, 0]].left_out_cost
        state.entries[chain, 0].source = state.entries[chain, 1].source = NONE
    return float(record.cost)


@inlined
def _linked_cost(town: Town, state: Chains, chain: int) -> float:
    """A ring's first half, with its middle site, is fed from its first end. After a failure one end feeds it all."""
    n_sites, cost, owed_mbps, all_mbps, half_mbps = state.chains[chain].n_sites, 0.0, 0.0, 0.0, 0.0
    for place in range(n_sites):
        site = state.sites[chain, place]
        if place and town.between[state.sites[chain, place - 1], site] == NONE:
            return math.inf
        owed_mbps += town.sites[site].owed_mbps
        all_mbps += town.sites[site].demand_mbps
        half_mbps += town.sites[site].demand_mbps * (2 * place < n_sites)
    is_ring = owed_mbps > 0
    normal_mbps, passed_mbps = half_mbps if is_ring else all_mbps, 0.0
    cost += _enter(town, state, chain, 0, (n_sites + 1) // 2 if is_ring else n_sites, normal_mbps, owed_mbps)
    for place in range(n_sites):
        about = town.sites[state.sites[chain, place]]
        normal_mbps, passed_mbps = normal_mbps - about.demand_mbps, passed_mbps + about.owed_mbps
        is_last = place == n_sites - 1
        if about.hub != NONE and place and not (is_ring and is_last):
            return math.inf
        if about.hub == NONE and (not is_last or (is_ring and place)):
            cost += about.relay_cost
        if not is_last:
            level = _level(town, max(abs(normal_mbps), passed_mbps, owed_mbps - passed_mbps))
            cost += town.link_cost[level, town.between[state.sites[chain, place], state.sites[chain, place + 1]]]
    if not is_ring:
        state.entries[chain, 1].source = NONE
        return cost
    cost += _enter(town, state, chain, 1, n_sites // 2, all_mbps - half_mbps, owed_mbps)
    return cost if cost < math.inf and _survives(town, state, chain) else math.inf


@inlined
def _level(town: Town, mbps: float) -> int:
    level = 0
    while town.level_mbps[level] < mbps - _ROUNDING_MBPS:
        level += 1
    return level


@inlined
def _enter(town: Town, state: Chains, chain: int, end: int, hops: int, normal_mbps: float, owed_mbps: float) -> float:
    """The cost of that end's link. It keeps its source if it can, and else draws another. A hub has its own trunk."""
    entry, n_sites = state.entries[chain, end], state.chains[chain].n_sites
    site = state.sites[chain, end * (n_sites - 1)]
    entry.normal_mbps, entry.most_mbps = normal_mbps, max(normal_mbps, owed_mbps)
    if town.sites[site].hub != NONE and end < n_sites:
        entry.source, entry.link = town.sites[site].hub, NONE
        return 0.0 if hops <= town.max_hops else math.inf
    if entry.source == NONE or town.between[town.sources[entry.source].site, site] == NONE:
        entry.source = town.sources_at[site, pick(state.rng, max(1, town.n_sources_at[site]))]
    if entry.source == NONE or hops + (town.sources[entry.source].trunk != NONE) > town.max_hops:
        return math.inf
    entry.link, entry.level = town.between[town.sources[entry.source].site, site], _level(town, entry.most_mbps)
    return float(town.link_cost[entry.level, entry.link])


@inlined
def _survives(town: Town, state: Chains, chain: int) -> bool:
    first, last = state.entries[chain, 0], state.entries[chain, 1]
    if town.roots_fail:
        return bool(town.sources[first.source].root != town.sources[last.source].root)
    trunk = town.sources[first.source].trunk
    is_own_trunk = first.link == NONE and last.link == trunk
    return bool(first.source != last.source or (trunk == NONE and first.link != last.link)) and not is_own_trunk


@kernel
def book(town: Town, state: Chains, chain: int, sign: float) -> float:
    """Adds what it takes up at its sources, or with a `sign` of -1 gives that back. Returns the change in cost."""
    change, n_sites = 0.0, state.chains[chain].n_sites
    for end in range(2 if n_sites else 0):
        entry, other = state.entries[chain, end], state.entries[chain, 1 - end].source
        if entry.source == NONE:
            continue
        source, failure = town.sources[entry.source], town.sources[other].failure if other != NONE else NONE
        change += _use(town, state, source.root, FIBRE, sign * entry.most_mbps)
        for case in range(town.limit.shape[1] - TRUNK if source.trunk != NONE else 0):
            mbps = entry.most_mbps if case == failure else entry.normal_mbps
            change += _use(town, state, entry.source, TRUNK + case, sign * mbps)
        if entry.link != NONE:
            change += _use(town, state, entry.source, RADIOS, sign)
            azimuth_bin = town.azimuth_bin[entry.source, state.sites[chain, end * (n_sites - 1)]]
            share, claim_deg = town.channel_share[entry.level, entry.link], town.claim_deg[entry.level, entry.link]
            change += _use_air(town, state, entry.source, azimuth_bin, sign * share, claim_deg)
    return change


@inlined
def _use_air(town: Town, state: Chains, source: int, azimuth_bin: float, share: float, claim_deg: float) -> float:
    """For a link that claims a fan around its azimuth, on this share of the band's channels and phases."""
    half, change = claim_deg * AZIMUTH_BINS / 720, 0.0
    start, end = azimuth_bin + AZIMUTH_BINS - half, azimuth_bin + AZIMUTH_BINS + half
    for index in range(int(start), int(end) + 1):
        inside = min(end, index + 1.0) - max(start, 1.0 * index)
        change += _use(town, state, source, index % AZIMUTH_BINS, share * inside)
    return change


@inlined
def _use(town: Town, state: Chains, source: int, resource: int, amount: float) -> float:
    before = state.used[source, resource] - town.limit[source, resource]
    state.used[source, resource] += amount
    return float(town.excess_cost[source, resource] * (max(before + amount, 0.0) - max(before, 0.0)))
