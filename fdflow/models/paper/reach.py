"""Paths between sites and roots. Downlink is read as the mirror image of uplink: from a link's outer end inwards."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fdflow.core.angles import Offsets
from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.models.paper.network import Network

UP, DOWN = 0, 1
"""Uplink and downlink, as indices into `directions` and into every array with an axis of directions."""

_FULL_POWER_MARGIN = 1 + 2e-5  # more than the verifier forgives on a power and an MCS threshold together


class Direction(NamedTuple):
    name: str
    outer: Ints  # (link,) the end that is further from the root, for traffic of this direction
    inner: Ints
    demand_mbps: Floats  # (site,)
    fibre_mbps: Floats  # (site,) what a root can take


def directions(network: Network) -> tuple[Direction, Direction]:
    def fibre(limit: float | Floats) -> Floats:
        return np.where(network.is_root, limit, 0.0)

    senders, receivers, rules, site = network.link_from, network.link_to, network.rules, ~network.is_root
    return (
        Direction("uplink", senders, receivers, network.uplink_mbps * site, fibre(rules.root_uplink_mbps)),
        Direction("downlink", receivers, senders, network.downlink_mbps * site, fibre(rules.root_downlink_mbps)),
    )


def fewest_hops(network: Network, direction: Direction, usable: Bools) -> Floats:
    """For each site, the fewest usable links between it and a root; infinite where there is no path."""
    if not network.is_root.any():
        return np.full(network.n_sites, np.inf)
    outwards = site_graph(network.n_sites, direction.inner[usable], direction.outer[usable])
    return np.asarray(dijkstra(outwards, indices=np.flatnonzero(network.is_root), unweighted=True, min_only=True))


def usable_slots(network: Network) -> Bools:
    """(link, subchannel): whether full power gives any rate, with no interference. No plan has a rate elsewhere."""
    power_w = _FULL_POWER_MARGIN * np.minimum(network.link_power_w, network.site_power_w[network.link_from])
    snr = power_w[:, None] * (network.desired_gain / network.noise_w)
    first_step = 10 ** (min(network.rate.mcs_sinr_db) / 10) if network.rate.mcs_sinr_db else 0.0
    return np.asarray((snr > 0) & (snr >= first_step))


def usable_links(network: Network) -> Bools:
    """Links with a wire or a usable slot. No plan has traffic on another, so the search and the bound skip those."""
    return np.asarray((network.wired_mbps > 0) | usable_slots(network).any(axis=1))


def site_positions_m(network: Network) -> Offsets:
    """All zero for a network without positions, which can have no angle rule."""
    if network.x_m is None or network.y_m is None:
        assert network.rules.min_angle_deg <= 0, "an angle rule needs positions"
        return np.zeros(network.n_sites, complex)
    return np.asarray(network.x_m + 1j * network.y_m, complex)
