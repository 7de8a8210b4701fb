"""Which sites any plan could serve or protect, by connectivity alone and with all the fibre that is on offer.

Downlink is read as the mirror image of uplink, so a direction's arrays are for steps towards a root.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.radio_table import list_modes
from fdflow.scenario.products import Catalogue, Client, Product, Sector

NOWHERE = -1
_SPARE_MBPS = 2 * TRAFFIC_SLACK_MBPS  # on a link and at its end
_SPARE_DB = 10 * np.log10(1 + 1e-5)  # more than the verifier forgives on an MCS threshold


class Direction(NamedTuple):
    name: str
    demand_mbps: Floats  # (site,)
    most_mbps: Floats  # (link, side): what it could carry from that side inwards, with no interference
    fibre_mbps: float | Floats  # what a root can take


class WeakPoints(NamedTuple):
    """For each site, the places that all its paths pass through: sites, or links if only those may fail."""

    nearest: Ints
    farthest: Ints  # two sites that share any weak point share this one


def best_radio_mbps(network: EquipmentNetwork) -> Floats:
    """(link,): the most that any dish or sector carries either way, at full power and with no interference."""
    catalogue, best_mbps = network.catalogue, dish_mbps(network).max(axis=1, initial=0.0)
    for position, sector in enumerate(catalogue.sectors):
        for other in partners(catalogue, sector):
            for ends in (sector, other), (other, sector):
                best_mbps = np.maximum(best_mbps, sector_mbps(network, position, *ends).max(axis=1))
    return np.asarray(best_mbps)


def dish_mbps(network: EquipmentNetwork) -> Floats:
    """(link, radio): the most that a pair of dishes carries either way."""
    modes, mbps = list_modes(network.catalogue, _SPARE_DB), np.zeros(network.desired_gain.shape)
    for radio, gain in enumerate(network.desired_gain.T):
        mbps[:, radio] = _fastest(gain, modes.least_gain[modes.radio == radio], modes.mbps[modes.radio == radio])
    return mbps


def partners(catalogue: Catalogue, sector: Sector) -> list[Sector | Client]:
    """What may be at the far end of its links."""
    candidates: tuple[Sector | Client, ...] = (*catalogue.sectors, *catalogue.clients)
    return [each for each in candidates if each.name in sector.links_to]


def sector_mbps(network: EquipmentNetwork, position: int, sender: Product, receiver: Product) -> Floats:
    """(link, phase): the most that a link of this sector carries from one of its units to the other, at peak gains."""
    sector = network.catalogue.sectors[position]
    band, least_gain, mbps = network.catalogue.band_of(sector), [], []
    for mhz in sector.channel_mhz:
        limits_dbm = [band.eirp_limits_dbm(block) for block in band.spectrum if block.count(mhz)]
        eirp_dbm = max((limits[isinstance(sender, Sector)] for limits in limits_dbm), default=-np.inf)
        steps = sector.steps(mhz)
        power_dbm = np.floor(steps.max_power_dbm.clip(max=min(sender.max_power_dbm, eirp_dbm - sender.gain_dbi)))
        needed_db = steps.sinr_db - _SPARE_DB + receiver.noise_dbm(mhz) - sender.gain_dbi - receiver.gain_dbi
        least_gain.append(np.where(power_dbm >= sender.min_power_dbm, 10 ** ((needed_db - power_dbm) / 10), np.inf))
        mbps.append(mhz * steps.bit_per_hz)
    fastest = _fastest(network.sector_gain[:, position], np.concatenate(least_gain), np.concatenate(mbps))
    return np.outer(fastest, band.phase_shares)


def _fastest(gain: Floats, least_gain: Floats, mbps: Floats) -> Floats:
    """For each gain, the best rate of the steps that it reaches."""
    easiest_first = np.argsort(least_gain)
    best_mbps = np.maximum.accumulate(np.append(0.0, mbps[easiest_first]))
    return np.asarray(best_mbps[np.searchsorted(least_gain[easiest_first], gain)])


def directions(network: EquipmentNetwork) -> tuple[Direction, Direction]:
    most_mbps, rules = best_radio_mbps(network)[:, None] + network.wired_mbps, network.rules
    return (
        Direction("uplink", network.uplink_mbps * network.has_demand, most_mbps, rules.root_uplink_mbps),
        Direction("downlink", network.downlink_mbps * network.has_demand, most_mbps[:, ::-1], rules.root_downlink_mbps),
    )


def possible_roots(network: EquipmentNetwork) -> Bools:
    return network.is_root | np.isfinite(network.fibre_cost)


def possible_relays(network: EquipmentNetwork) -> Bools:
    """The sites through which some plan may pass others' traffic."""
    return network.can_relay | possible_roots(network)


def servable(network: EquipmentNetwork) -> Bools:
    """Sites with a path to a root, within the hop limit, in each direction in which they have demand."""
    reached = np.ones(network.n_sites, bool)
    for direction in directions(network):
        hops = fewest_hops(network, direction)
        reached &= (direction.demand_mbps <= 0) | (np.isfinite(hops) & (hops <= network.rules.max_hops))
    return reached


def has_rate_enough(network: EquipmentNetwork) -> Bools:
    """The sites that can get fibre, or whose own links together could carry their demand."""
    is_enough = np.ones(network.n_sites, bool)
    for direction in directions(network):
        most_mbps = np.bincount(network.ends.ravel(), direction.most_mbps.ravel() + _SPARE_MBPS, network.n_sites)
        is_enough &= most_mbps >= direction.demand_mbps
    return is_enough | possible_roots(network)


def protectable(network: EquipmentNetwork) -> Bools:
    """Servable sites that no one failure cuts off. That includes those that need no protection."""
    is_safe = servable(network)
    if network.needs_protection.any():
        for direction, weak in zip(directions(network), weak_points(network), strict=True):
            is_safe &= ~network.needs_protection | (direction.demand_mbps <= 0) | (weak.nearest == NOWHERE)
    return is_safe


def fewest_hops(network: EquipmentNetwork, direction: Direction) -> Floats:
    """For each site, the fewest links between it and a possible root; infinite where there is no path."""
    roots = np.flatnonzero(possible_roots(network))
    return np.asarray(dijkstra(outward_graph(network, direction), indices=roots, unweighted=True, min_only=True))


def outward_graph(network: EquipmentNetwork, direction: Direction) -> csr_array:
    """(inner site, outer site), for each step that has any rate and whose inner site may pass it on."""
    is_usable = (direction.most_mbps > 0) & possible_relays(network)[network.ends[:, ::-1]]
    return site_graph(network.n_sites, network.ends[:, ::-1][is_usable], network.ends[is_usable])


def weak_points(network: EquipmentNetwork) -> tuple[WeakPoints, WeakPoints]:
    """Of uplink and of downlink, which differ only where a wire runs one way."""
    uplink, downlink = directions(network)
    first = _weak_points(network, uplink)
    is_symmetric = np.array_equal(uplink.most_mbps > 0, downlink.most_mbps > 0)
    return first, first if is_symmetric else _weak_points(network, downlink)


def _weak_points(network: EquipmentNetwork, direction: Direction) -> WeakPoints:
    """From the dominator tree of the paths that start at a core behind all the roots."""
    core = network.n_sites
    graph = nx.DiGraph(np.column_stack(outward_graph(network, direction).nonzero()).tolist())
    graph.add_node(core)
    graph.add_edges_from((core, root) for root in np.flatnonzero(possible_roots(network)).tolist())
    above = {site: parent for site, parent in nx.immediate_dominators(graph, core).items() if site != core}

    def is_behind(site: int, gate: int) -> bool:
        while site not in (gate, core):
            site = above[site]
        return site == gate

    def own_weak_point(site: int, parent: int) -> int:
        if network.survive == "site":
            return parent
        entries = [other for other in graph.predecessors(site) if other in above and not is_behind(other, site)]
        return int(network.find_links(np.array([site]), np.array(entries))[0]) if len(entries) == 1 else NOWHERE

    nearest, farthest = np.full((2, core), NOWHERE)
    for _, site in nx.bfs_edges(graph, core):  # reaches each site after all that dominate it
        if (parent := above[site]) != core:
            own = own_weak_point(site, parent)
            nearest[site] = nearest[parent] if own == NOWHERE else own
            farthest[site] = own if farthest[parent] == NOWHERE else farthest[parent]
    return WeakPoints(nearest, farthest)
