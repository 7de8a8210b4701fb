"""The rows for links, sites and traffic, one function for each family. variables.py has the letters.

L_l = Σ X_o over the options of link l says that it has a radio. K_w is the radio rate of arc w.
"""

import numpy as np

from fdflow.core.angles import too_close
from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.milp.options import unpaid_slices
from fdflow.models.equipment.milp.routing import Cut
from fdflow.models.equipment.milp.variables import Capacity, Choices, Variables
from fdflow.models.equipment.radio_table import radio_table

DIRECTIONS = ("up", "down")


def one_option(v: Choices) -> None:
    """L_l ≤ 1, and L_l = 1 where the link is pinned or required."""
    v.program.add_rows("one_option", v.window.links, (v.link, 1, v.chosen), lower=v.is_required, upper=1)


def least_rate(v: Choices, capacity: Capacity, need_mbps: Floats | float = 0.0) -> None:
    """K_w ≥ PINNED_MBPS both ways on a pinned link, and K_w ≥ its need where the traffic is settled already."""
    least_mbps = np.maximum(need_mbps, PINNED_MBPS * v.window.part.is_pinned.repeat(2))
    rate = (capacity.arc, np.minimum(capacity.mbps, least_mbps[capacity.arc]), capacity.column)
    v.program.add_rows("least_rate", range(len(least_mbps)), rate, lower=least_mbps)


def spectrum(v: Choices) -> None:
    """B_s ≥ Σ X_o over the options of one link that cover slice s of a band. B_s costs the slice's MHz."""
    network, rows = v.window.network, v.options.rows
    for index, band in enumerate(network.catalogue.bands):
        here = np.flatnonzero((radio_table(network.catalogue).band[rows.radio] == index) & (v.options.new_mhz > 0))
        if len(here):
            width_mhz, is_covered = unpaid_slices(v.window, index, rows.channel[here])
            bought = v.add_binaries(len(width_mhz), cost=band.price_per_mhz * width_mhz, priority=3)
            option, piece = np.nonzero(is_covered)
            pairs, row = np.unique(v.link[here[option]] * len(bought) + piece, return_inverse=True)
            terms = ((row, 1, v.chosen[here[option]]), (ALL, -1, bought[pairs % len(bought)]))
            v.program.add_rows(f"spectrum_{index}", pairs, *terms, upper=0)


def least_spectrum(v: Choices) -> None:
    """B_b ≥ Σ X_o × the new MHz of o, for each link and band b: `spectrum` if all could share one channel."""
    bands, n_links = v.window.network.catalogue.bands, len(v.window.links)
    bought = v.program.add_continuous(len(bands), cost=[band.price_per_mhz for band in bands])
    row = radio_table(v.window.network.catalogue).band[v.options.rows.radio] * n_links + v.link
    terms = ((row, v.options.new_mhz, v.chosen), (ALL, -1, bought.repeat(n_links)))
    v.program.add_rows("least_spectrum", range(len(bands) * n_links), *terms, upper=0)


def site_cost(v: Choices) -> None:
    """T_i ≥ L_l for each link at a site that has no fixed radio. T_i costs the site."""
    part = v.window.part
    is_unpaid = (part.site_cost > 0) & (v.window.count_radios(v.window.fixed) == 0)
    used = v.add_binaries(part.n_sites, upper=is_unpaid, cost=part.site_cost)
    for side, site in enumerate(part.ends.T):
        terms = ((v.link, 1, v.chosen), (ALL, -1, used[site]))
        v.program.add_rows(f"site_cost_{side}", v.window.links, *terms, upper=np.where(is_unpaid[site], 0, np.inf))


def max_neighbours(v: Choices) -> None:
    """Σ L_l over the links at a site ≤ max_neighbours, less the outside radios there."""
    part = v.window.part
    room = part.rules.max_neighbours - v.window.count_radios(v.window.outside)
    v.program.add_rows("max_neighbours", v.window.sites, (part.ends[v.link].T, 1, v.chosen), upper=room)


def min_angle(v: Choices) -> None:
    """L_l + L_k ≤ 1 where two links leave a site too close together. An outside radio has L = 1."""
    window, network = v.window, v.window.network
    if network.rules.min_angle_deg <= 0:
        return
    links = np.append(window.links, window.outside.links[window.outside.has_radio])
    near, far = network.ends[links].ravel(), network.ends[links, ::-1].ravel()
    position_m = network.xyz_m[:, 0] + 1j * network.xyz_m[:, 1]
    offset_m = position_m[far] - position_m[near]
    pairs = np.argwhere(np.triu(near[: 2 * len(window.links), None] == near, 1))
    pairs = pairs[too_close(offset_m[pairs[:, 0]], offset_m[pairs[:, 1]], network.rules.min_angle_deg)] // 2
    row, option = np.nonzero((pairs[:, :, None] == v.link).any(axis=1))
    labels = [f"{first},{second}" for first, second in links[pairs]]
    v.program.add_rows("min_angle", labels, (row, 1, v.chosen[option]), upper=pairs[:, 1] < len(window.links))


def service(v: Variables) -> None:
    """R_i + U_i + C_i = 1 for a site with demand, and E_i + S_i = C_i for one that needs protection."""
    part = v.window.part
    sites = np.flatnonzero(part.has_demand)
    states = np.array([v.root, v.unserved, v.carried])[:, sites]
    v.program.add_rows("service", sites, (ALL, 1, states), lower=1, upper=1)
    sites = np.flatnonzero(part.needs_protection)
    terms = ((ALL, 1, v.exposed[sites]), (ALL, 1, v.safe[sites]), (ALL, -1, v.carried[sites]))
    v.program.add_rows("protection", sites, *terms, lower=0, upper=0)


def flow_conservation(v: Variables) -> None:
    """What leaves site i towards the roots, less what it gathers, is its demand × C_i − D_i, with D_i ≤ fibre × R_i."""
    traffic, sites = v.window.traffic, v.window.sites
    for name, outer, inner, demand_mbps, fibre_mbps, flow in zip(DIRECTIONS, *traffic, v.flow, strict=True):
        drained = v.program.add_continuous(len(sites), upper=fibre_mbps)
        terms = ((outer, 1, flow), (inner, -1, flow), (ALL, 1, drained), (ALL, -demand_mbps, v.carried))
        v.program.add_rows(f"flow_{name}", sites, *terms, lower=0, upper=0)
        v.program.add_rows(f"fibre_{name}", sites, (ALL, 1, drained), (ALL, -fibre_mbps, v.root), upper=0)


def can_relay(v: Variables) -> None:
    """What a site that cannot relay gathers ≤ all demand × R_i."""
    traffic, barred = v.window.traffic, np.flatnonzero(~v.window.part.can_relay)
    for name, _, inner, demand_mbps, _, flow in zip(DIRECTIONS, *traffic, v.flow, strict=True):
        row, arc = np.nonzero(barred[:, None] == inner)
        terms = ((row, 1, flow[arc]), (ALL, -demand_mbps.sum(), v.root[barred]))
        v.program.add_rows(f"can_relay_{name}", v.window.sites[barred], *terms, upper=0)


def relay_cost(v: Variables) -> None:
    """What a site with a relay_cost gathers ≤ all demand × (R_i + P_i)."""
    traffic, priced = v.window.traffic, v.window.priced_relays
    for name, _, inner, demand_mbps, _, flow in zip(DIRECTIONS, *traffic, v.flow, strict=True):
        row, arc = np.nonzero(priced[:, None] == inner)
        terms = ((row, 1, flow[arc]), (ALL, -demand_mbps.sum(), np.array([v.root[priced], v.relay])))
        v.program.add_rows(f"relay_cost_{name}", v.window.sites[priced], *terms, upper=0)


def arc_capacity(v: Variables, capacity: Capacity) -> None:
    """F_up,w + F_down,w ≤ K_w + the wire."""
    rate = (capacity.arc, -capacity.mbps.clip(max=v.window.traffic.demand_mbps.sum()), capacity.column)
    wired_mbps = v.window.part.wired_mbps.ravel()
    v.program.add_rows("capacity", range(len(wired_mbps)), (ALL, 1, v.flow), rate, upper=wired_mbps)


def reaches_root(v: Variables) -> None:
    """A_w + A_w' ≤ L_l for the two arcs of a link, Σ A_w ≥ C_i over the arcs from site i, and Σ L_l ≥ C_i + S_i there.

    Valid inequalities: the served sites hang in a forest, and a safe one has two links. A wire has L = 1. They lift the
    LP relaxation from a fraction of a link for each site to a whole one. A_w ≤ R_i + P_i, for each arc into a site with
    a relay_cost, does the same for relays.
    """
    part, sites = v.window.part, v.window.sites
    has_wire = np.asarray(part.wired_mbps.any(axis=1))
    to_parent = v.program.add_continuous(2 * part.n_links, upper=1)
    radio = ~has_wire[v.link] * 1.0
    terms = ((ALL, 1, to_parent.reshape(-1, 2).T), (v.link, -radio, v.chosen))
    v.program.add_rows("forest", v.window.links, *terms, upper=has_wire)
    v.program.add_rows("parent", sites, (part.ends.ravel(), 1, to_parent), (ALL, -1, v.carried), lower=0)
    relay, arcs = np.nonzero(v.window.priced_relays[:, None] == part.ends[:, ::-1].ravel())
    passes_on = np.array([v.root[v.window.priced_relays], v.relay])[:, relay]
    v.program.add_rows("parent_relays", arcs, (ALL, 1, to_parent[arcs]), (ALL, -1, passes_on), upper=0)
    links = ((part.ends[v.link].T, radio, v.chosen), (ALL, -1, np.array([v.carried, v.safe])))
    v.program.add_rows("degree", sites, *links, lower=-np.bincount(part.ends[has_wire].ravel(), minlength=len(sites)))


def max_hops(v: Variables) -> Ints:
    """H_outer ≥ H_inner + 1 where Y_d,w = 1, with 0 ≤ H ≤ max_hops; F_d,w = 0 where Y_d,w = 0. Returns Y."""
    traffic, part = v.window.traffic, v.window.part
    most, arcs = np.floor(part.rules.max_hops), range(2 * part.n_links)
    may_carry = ~v.window.ends_traffic[traffic.outer]
    carries = v.add_binaries(v.flow.size, upper=may_carry.ravel(), priority=1).reshape(2, -1)
    for name, outer, inner, demand_mbps, _, flow, used in zip(DIRECTIONS, *traffic, v.flow, carries, strict=True):
        hops = v.program.add_continuous(part.n_sites, upper=most * ~v.window.ends_traffic)
        v.program.add_rows(f"carries_{name}", arcs, (ALL, 1, flow), (ALL, -demand_mbps.sum(), used), upper=0)
        further = ((ALL, 1, hops[outer]), (ALL, -1, hops[inner]), (ALL, -(most + 1), used))
        v.program.add_rows(f"max_hops_{name}", arcs, *further, lower=-most)
        has_route = ((outer, 1, used), (ALL, -1.0 * (demand_mbps > 0), v.carried))
        v.program.add_rows(f"route_{name}", v.window.sites, *has_route, lower=0)
    return carries


def shortcut(v: Variables, hops: Ints, site: int) -> None:
    """Σ L_l over the links whose ends differ by two or more `hops` + Σ R_i where hops > 0 ≥ C_site.

    `hops` is 0 at the roots of a solution, and max_hops + 1 at a site that is too far from them.
    """
    ends = v.window.part.ends[v.link]
    skips = np.abs(hops[ends[:, 0]] - hops[ends[:, 1]]) > 1
    terms = ((ALL, skips, v.chosen), (ALL, hops > 0, v.root), (ALL, -1, v.carried[site]))
    v.program.add_rows("shortcut", [v.window.sites[site]], *terms, lower=0)


def survival(v: Variables, capacity: Capacity, cut: Cut) -> None:
    """Σ_w π_w (K_w + wire) + Σ_d,i μ_d,i fibre_d,i R_i ≥ Σ_d,i μ_d,i share_i demand_d,i S_i, over what has not failed.

    μ ≥ 0 is the cut's, and π_w is the most by which μ falls along w in either direction. Traffic can be routed after
    the failure if and only if this holds for every μ. A step into one of the cut's dead ends counts for nothing,
    unless that site gets fibre or becomes a relay, which then meets the row by itself.
    """
    traffic, part, potential = v.window.traffic, v.window.part, cut.potential_in(v.window)
    if not potential.any():
        return
    direction = np.arange(2)[:, None]
    fall = (potential[direction, traffic.outer] - potential[direction, traffic.inner]).clip(min=0)
    fall *= cut.failure.spares_links(v.window).repeat(2)
    is_dead_end = ~part.can_relay | np.isin(v.window.sites, cut.unpaid_relays)
    is_barred = (is_dead_end & ~v.window.stays_root[v.window.sites])[traffic.inner]
    arc_price = (fall * ~is_barred).max(axis=0)
    potential = potential * cut.failure.spares_sites(v.window)
    owed = (potential * traffic.demand_mbps).sum(axis=0) * part.survive_share
    most = owed.sum()  # no binary need count for more
    rate = np.minimum(arc_price[capacity.arc] * capacity.mbps, most)
    fibre = np.minimum((potential * traffic.fibre_mbps).sum(axis=0), most)
    is_in_the_way = np.isin(np.arange(part.n_sites), traffic.inner[is_barred & (fall > 0)])
    fibre[is_in_the_way], relay = most, most * is_in_the_way[v.window.priced_relays]
    terms = ((ALL, rate, capacity.column), (ALL, fibre, v.root), (ALL, relay, v.relay), (ALL, -owed, v.safe))
    v.program.add_rows("survival", [cut.failure], *terms, lower=-arc_price @ part.wired_mbps.ravel())


def other_radios(v: Choices, tried: Bools) -> None:
    """Σ X_o over the other options − Σ X_o over those tried ≥ 1 − the links that those are for: some radio differs."""
    n_links = len(np.unique(v.link[tried]))
    v.program.add_rows("other_radios", [n_links], (ALL, 1 - 2.0 * tried, v.chosen), lower=1 - n_links)


def few_changes(v: Choices, most: int, cost: float) -> None:
    """Σ X_o ≤ N ≤ most, over the options that are not a held row. N has this cost."""
    count = v.program.add_continuous(1, upper=most, cost=cost)
    v.program.add_rows("few_changes", [most], (ALL, ~v.options.is_held, v.chosen), (ALL, -1, count), upper=0)
