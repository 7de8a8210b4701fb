"""A network small enough to hold its interference as dense tensors."""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.model.network import Network


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem(Network):
    """The input of `solve`. The last axis of both tensors has length 1 where all subchannels agree.

    A problem read from a file has a zero diagonal in Γ and one access cell per site. A window cut from a city has
    neither: its diagonal is the echo of a link's own power through the links outside, and it guards their cells too.
    """

    interference_gain: Floats  # (link, source, subchannel)
    access_gain: Floats  # (cell, source, subchannel)

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return np.asarray(self.interference_gain[np.ix_(victims, sources)])

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        return np.asarray(self.access_gain[np.ix_(cells, sources)])


def cut_problem(network: Network, sites: Ints, links: Ints) -> Problem:
    """The given sites and links, in that order, as a problem of their own. Both ends of each link must be given."""
    position = np.full(network.n_sites, -1)
    position[sites] = np.arange(len(sites))
    cells = sites if network.is_access.any() else sites[:0]

    def per_site(limit: float | Floats) -> float | Floats:
        return limit[sites] if isinstance(limit, np.ndarray) else limit

    return Problem(
        site_ids=tuple(network.site_ids[site] for site in sites),
        is_root=network.is_root[sites],
        uplink_mbps=network.uplink_mbps[sites],
        downlink_mbps=network.downlink_mbps[sites],
        site_power_w=network.site_power_w[sites],
        x_m=None if network.x_m is None else network.x_m[sites],
        y_m=None if network.y_m is None else network.y_m[sites],
        link_from=position[network.link_from[links]],
        link_to=position[network.link_to[links]],
        link_power_w=network.link_power_w[links],
        wired_mbps=network.wired_mbps[links],
        is_built=network.is_built[links],
        is_pinned=network.is_pinned[links],
        desired_gain=network.desired_gain[links],
        noise_w=network.noise_w[links],
        is_access=network.is_access,
        access_limit_w=network.access_limit_w[cells],
        duplex=network.duplex,
        rate=network.rate,
        prices=network.prices,
        rules=replace(
            network.rules,
            max_neighbours=per_site(network.rules.max_neighbours),
            root_uplink_mbps=per_site(network.rules.root_uplink_mbps),
            root_downlink_mbps=per_site(network.rules.root_downlink_mbps),
        ),
        interference_gain=network.interference_block(links, links),
        access_gain=network.access_block(cells, links),
    )
