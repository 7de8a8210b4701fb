"""Constraints beyond the paper's. Each adds nothing while its setting is off."""

import numpy as np

from fdflow.core.angles import too_close
from fdflow.core.arrays import Floats, Ints
from fdflow.core.program import ALL
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.paper.milp.variables import Variables, unserved_penalty
from fdflow.models.paper.reach import directions, site_positions_m


def add_all(v: Variables, mbps_per_rate: Floats | float) -> None:
    half_duplex(v)
    pair_pricing(v)
    neighbours(v)
    max_hops(v)
    root_capacity(v)
    pinned_links(v, mbps_per_rate)


def half_duplex(v: Variables) -> None:
    """J_ij,f ≤ S_i,f and J_ij,f ≤ 1 − S_j,f, where S_i,f says that site i sends on f."""
    problem, region = v.problem, v.region
    if problem.duplex != "half":
        return
    guess = np.zeros((problem.n_sites, problem.n_subchannels), bool)
    np.logical_or.at(guess, problem.link_from, v.warm_start.power_w > 0)
    sends = v.program.add_binaries(guess.ravel()).reshape(guess.shape)
    sender, receiver = (sends[ends[region.link], region.subchannel] for ends in (problem.link_from, problem.link_to))
    v.program.add_rows("half_send", region.labels, (ALL, 1, v.slot_on), (ALL, -1, sender), upper=0)
    v.program.add_rows("half_receive", region.labels, (ALL, 1, v.slot_on), (ALL, 1, receiver), upper=1)


def _add_pairs(v: Variables, family: str, links: Ints, cost: float) -> tuple[Ints, Ints]:
    """A binary for each pair of sites, at least J of each of its links. Returns the pairs' sites and columns."""
    ends = np.sort(np.column_stack([v.problem.link_from[links], v.problem.link_to[links]]), axis=1)
    sites, pair = np.unique(ends, axis=0, return_inverse=True)
    guess = np.bincount(pair, v.warm_start.is_powered[links], len(sites)) > 0
    pair_on = v.program.add_binaries(guess, cost=cost, priority=3)
    v.program.add_rows(family, links, (ALL, 1, v.link_on[links]), (ALL, -1, pair_on[pair]), upper=0)
    return sites, pair_on


def pair_pricing(v: Variables) -> None:
    """J_ij ≤ Q_{i,j} for each link that is not built, and Q bears the price."""
    if v.problem.prices.link_pricing == "pair":
        links = np.unique(v.region.link)
        _add_pairs(v, "pair", links[~v.problem.is_built[links]], v.problem.prices.link)


def neighbours(v: Variables) -> None:
    """J_ij ≤ N_{i,j}; Σ_j N_{i,j} ≤ max_neighbours; N_{i,j} + N_{i,k} ≤ 1 where i sees j and k too close together."""
    problem, rules = v.problem, v.problem.rules
    if np.all(np.isinf(rules.max_neighbours)) and rules.min_angle_deg <= 0:
        return
    sites, joined = _add_pairs(v, "neighbour", np.unique(v.region.link), 0)
    v.program.add_rows("max_neighbours", range(problem.n_sites), (sites.T, 1, joined), upper=rules.max_neighbours)
    if rules.min_angle_deg <= 0:
        return
    position_m = site_positions_m(problem)
    for site in range(problem.n_sites):
        pairs = np.flatnonzero((sites == site).any(axis=1))
        others = sites[pairs].sum(axis=1) - site
        offset_m = position_m[others] - position_m[site]
        close = np.argwhere(np.triu(too_close(offset_m[:, None], offset_m, rules.min_angle_deg), 1))
        labels = [f"{site},{first},{second}" for first, second in others[close]]
        v.program.add_rows("min_angle", labels, (ALL, 1, joined[pairs[close]].T), upper=1)


def max_hops(v: Variables) -> None:
    """H_outer ≥ H_inner + 1 on each link that carries traffic of a direction, with 0 ≤ H ≤ max_hops."""
    problem = v.problem
    if not np.isfinite(problem.rules.max_hops):
        return
    most = min(np.floor(problem.rules.max_hops), problem.n_sites)
    links = np.union1d(v.region.link, np.flatnonzero(problem.wired_mbps > 0))
    start_flows = (v.warm_start.uplink_mbps, v.warm_start.downlink_mbps)
    for direction, flow, start_mbps in zip(directions(problem), v.flows, start_flows, strict=True):
        hops = v.program.add_continuous(problem.n_sites, upper=most * ~problem.is_root)
        outer, inner = direction.outer[links], direction.inner[links]
        carries = v.program.add_binaries(start_mbps[links] > 1e-6, upper=~problem.is_root[outer])
        traffic = ((ALL, 1, flow[links]), (ALL, -direction.demand_mbps.sum(), carries))
        v.program.add_rows(f"carries_{direction.name}", links, *traffic, upper=0)
        further = ((ALL, 1, hops[outer]), (ALL, -1, hops[inner]), (ALL, -(most + 1), carries))
        v.program.add_rows(f"max_hops_{direction.name}", links, *further, lower=-most)
        has_route = ((outer, 1, carries), (ALL, -1.0 * (direction.demand_mbps > 0), v.share))
        v.program.add_rows(f"route_{direction.name}", range(problem.n_sites), *has_route, lower=0)


def root_capacity(v: Variables) -> None:
    """Σ_j C_ul,ji ≤ the fibre of root i, and likewise Σ_j C_dl,ij."""
    for direction, flow in zip(directions(v.problem), v.flows, strict=True):
        fibre_mbps = np.where(v.problem.is_root, direction.fibre_mbps, np.inf)
        v.program.add_rows(
            f"root_{direction.name}", range(v.problem.n_sites), (direction.inner, 1, flow), upper=fibre_mbps
        )


def pinned_links(v: Variables, mbps_per_rate: Floats | float) -> None:
    """Σ_f C_ij,f ≥ PINNED_MBPS on each pinned link, with a slack that is dearer than leaving out every site."""
    problem, region = v.problem, v.region
    if not problem.is_pinned.any():
        return
    penalty = 10 * problem.n_sites * unserved_penalty(problem, region)
    missing = v.program.add_continuous(problem.n_links, upper=problem.is_pinned, cost=penalty)
    terms = ((region.link, mbps_per_rate, v.rate), (ALL, PINNED_MBPS, missing))
    v.program.add_rows("pinned", range(problem.n_links), *terms, lower=PINNED_MBPS * problem.is_pinned)
    on_air = np.flatnonzero(problem.is_pinned)
    v.program.add_rows("pinned_on", on_air, (ALL, 1, v.link_on[on_air]), (ALL, 1, missing[on_air]), lower=1)
