"""Which sites any plan could serve, and what to tell a planner about those that a plan leaves out."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fdflow.core.arrays import Bools
from fdflow.core.networks import site_graph
from fdflow.core.plans import Unserved
from fdflow.models.paper.bound.capacity import LinkCapacity
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import Direction, directions, fewest_hops, usable_links


def reachable_sites(network: Network) -> Bools:
    """Sites with a path to or from a root, within the hop limit, in each direction in which they have demand."""
    usable, reachable = usable_links(network), np.ones(network.n_sites, bool)
    for direction in directions(network):
        hops = fewest_hops(network, direction, usable)
        reachable &= (direction.demand_mbps <= 0) | (np.isfinite(hops) & (hops <= network.rules.max_hops))
    return reachable


def explain_unserved(network: Network, served: Bools) -> dict[str, Unserved]:
    """A cause, a reason and a remedy for each site that is not served, by its id."""
    if served.all():
        return {}
    survey = _Survey(network)
    return {network.site_ids[site]: survey.explain(int(site)) for site in np.flatnonzero(~served)}


class _Survey:
    """What is known about every site without planning. The reasons are tried from the most to the least certain."""

    def __init__(self, network: Network) -> None:
        self.network = network
        usable = usable_links(network)
        self.directions = directions(network)
        self.hops = {way.name: fewest_hops(network, way, usable) for way in self.directions}
        graph = site_graph(network.n_sites, network.link_from[usable], network.link_to[usable])
        self.island = connected_components(graph, directed=False)[1]
        alone_mbps = LinkCapacity(network).with_paid(int((~network.is_access).sum())) + network.wired_mbps
        self.own_links_mbps = {way.name: np.bincount(way.outer, alone_mbps, network.n_sites) for way in self.directions}

    def explain(self, site: int) -> Unserved:
        needed = [way for way in self.directions if way.demand_mbps[site] > 0]
        for test in (self._no_path, self._too_many_hops, self._weak_links, self._full_fibre):
            for way in needed:
                if found := test(site, way):
                    return found
        return self._crowded_out(site)

    def _no_path(self, site: int, way: Direction) -> Unserved | None:
        if np.isfinite(self.hops[way.name][site]):
            return None
        if not self.network.is_root.any():
            return Unserved("no-path", "The network has no root.", "Mark a site with fibre as a root.")
        island = self.island == self.island[site]
        others = int(island.sum()) - 1
        if others == 0:
            reason = "It has no usable link: every path to another site is blocked, too long, too weak or not allowed."
        elif not self.network.is_root[island].any():
            group = "1 other site" if others == 1 else f"{others} other sites"
            reason = f"Its links reach only {group}, and no root."
        else:
            course = "from it to a root" if way.name == "uplink" else "from a root to it"
            reason = f"No chain of usable links runs {course}, so its {way.name} has no path."
        target = self._nearest(site, np.isfinite(self.hops[way.name]), "site with a path to a root")
        remedy = f"Open a link to {target}, with a higher mast, a relay or a wire; or bring fibre to this site."
        return Unserved("no-path", reason, remedy)

    def _too_many_hops(self, site: int, way: Direction) -> Unserved | None:
        hops, limit = self.hops[way.name], self.network.rules.max_hops
        if hops[site] <= limit:
            return None
        target = self._nearest(site, hops < limit, "site with a hop to spare")
        return Unserved(
            "rules",
            f"Its shortest {way.name} path takes {hops[site]:.0f} hops, and rules.max_hops is {limit:g}.",
            f"Raise rules.max_hops to {hops[site]:.0f}, or open a link to {target}.",
        )

    def _weak_links(self, site: int, way: Direction) -> Unserved | None:
        most_mbps, demand_mbps = self.own_links_mbps[way.name][site], way.demand_mbps[site]
        if most_mbps >= demand_mbps:
            return None
        return Unserved(
            "capacity",
            f"It asks for {_mbps(demand_mbps)} of {way.name}, but all its links together carry at most "
            f"{_mbps(most_mbps)}, even without interference.",
            "Lower its demand, add subchannels, use antennas with more gain, or bring a wire or fibre to it.",
        )

    def _full_fibre(self, site: int, way: Direction) -> Unserved | None:
        island = self.island == self.island[site]
        asking = island & (self.hops[way.name] <= self.network.rules.max_hops)
        fibre_mbps, demand_mbps = way.fibre_mbps[island].sum(), way.demand_mbps[asking].sum()
        if fibre_mbps >= demand_mbps:
            return None
        roots = int(self.network.is_root[island].sum())
        return Unserved(
            "rules",
            f"The roots that it can reach have {_mbps(fibre_mbps)} of {way.name} fibre, and their sites ask for "
            f"{_mbps(demand_mbps)}, so some must be left out.",
            f"Raise rules.root_capacity_mbps to at least {np.ceil(demand_mbps / roots):.0f}, or add a root.",
        )

    def _crowded_out(self, site: int) -> Unserved:
        network = self.network
        options = ["add subchannels", "lower the demand"]
        options += ["use full duplex"] if network.duplex == "half" else []
        options += [f"ease rules.{key}" for key in network.rules.keys_in_force()]
        root = self._nearest(site, network.is_root, "root")
        return Unserved(
            "capacity",
            f"It has a path to a root, but no plan was found with room for its {_mbps(network.uplink_mbps[site])} up "
            f"and {_mbps(network.downlink_mbps[site])} down beside the other sites' traffic. One may still exist.",
            f"Plan for longer, {', '.join(options)}, or bring fibre closer than {root}.",
        )

    def _nearest(self, site: int, among: Bools, kind: str) -> str:
        x_m, y_m, others = self.network.x_m, self.network.y_m, np.flatnonzero(among)
        if x_m is None or y_m is None or len(others) == 0:
            return f"a {kind}"
        distance_m = np.hypot(x_m[others] - x_m[site], y_m[others] - y_m[site])
        name = self.network.site_ids[others[distance_m.argmin()]]
        return f"{name} ({distance_m.min():,.0f} m away, the nearest {kind})"


def _mbps(value: float) -> str:
    return f"{value:,.0f} Mbit/s" if value >= 100 else f"{value:.3g} Mbit/s"
