"""Units for the links of new paths, from which a search can start."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.cells.kernels.edits import MOST_TILT_DEG
from fdflow.models.equipment.chains.hops import bearings_deg, list_hops
from fdflow.models.equipment.chains.left_out import Paths
from fdflow.models.equipment.design import NO_UNIT, Design, Topology, topology_of
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Sector


def equipped(network: EquipmentNetwork, paths: Paths) -> Design:
    """Each new link gets the cheapest pair of products that carries its site's traffic, at full power.

    Successive links take turns in sending. Their channels are left open.
    """
    design, (links, side) = paths.design, np.divmod(paths.arcs, 2)
    is_inner, products = side[:, None] == np.arange(2), _products(network, paths.arcs, paths.needed_mbps)
    product, aim_deg = np.where(is_inner, products[:, :1], products[:, 1:]), np.zeros((2, len(links), 2))
    for index, sector in enumerate(network.catalogue.products):
        if isinstance(sector, Sector) and (has_it := product == index).any():
            aim_deg[:, has_it] = np.round(bearings_deg(network, sector, (2 * links[:, None] + np.arange(2))[has_it]))
    idle = np.zeros(product.shape)
    reserved_mbps = np.where(is_inner, paths.needed_mbps[:, :1], paths.needed_mbps[:, 1:])
    topology = Topology(**topology_of(design))
    added = Design.of_ends(
        replace(topology, links=links, uplink_mbps=idle, downlink_mbps=idle, reserved_mbps=reserved_mbps),
        np.where(product == NO_RADIO, NO_UNIT, np.arange(product.size).reshape(-1, 2)),
        site=network.ends[links],
        product=product,
        azimuth_deg=aim_deg[0] % 360,
        tilt_deg=aim_deg[1].clip(-MOST_TILT_DEG, MOST_TILT_DEG),
        channel=np.array(NO_CHANNEL),
        phase=(np.arange(len(links))[:, None] + ~is_inner) % 2,
        power_dbm=np.array(np.inf),
    )
    is_relay = design.is_relay | np.isin(np.arange(network.n_sites), network.ends.flat[paths.arcs])
    return replace(design.rows(~np.isin(design.links, links)), is_relay=is_relay).with_rows_of([added]).by_link()


def _products(network: EquipmentNetwork, arcs: Ints, needed_mbps: Floats) -> Ints:
    """(arc, inner and outer end). A client feeds a sector only where nothing else will do."""
    hops = [hop for hop in list_hops(network, Design.empty(network), joins=False) if hop.azimuth_deg is None]
    lacking_mbps = np.array(
        [(needed_mbps.T - [hop.downlink_mbps[arcs], hop.uplink_mbps[arcs]]).clip(min=0).sum(axis=0) for hop in hops]
    )
    from_client = np.array([np.full(len(arcs), hop.inner >= len(network.catalogue.band_products)) for hop in hops])
    best = np.lexsort((np.array([hop.price[arcs] for hop in hops]), from_client, lacking_mbps), axis=0)[0]
    return np.array([(hops[index].inner, hops[index].outer) for index in best])
