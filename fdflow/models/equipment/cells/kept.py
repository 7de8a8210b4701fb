"""What a search over cells is to keep: the links that are built or pinned, and those of an earlier plan."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.cells.kernels import records
from fdflow.models.equipment.cells.kernels.records import NONE, UNSET
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.kept import kept_settings
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL


def arc_table(network: EquipmentNetwork, n_links: int) -> Records:
    """For a part's network, whose links come first among so many."""
    arcs, built = np.zeros((n_links, 2), records.ARC), network.built
    arcs["pinned_cell"] = arcs["built_product"] = arcs["kept_product"] = arcs["kept_channel"] = NONE
    arcs["kept_phase"] = arcs["kept_dbm"] = UNSET
    arcs["is_pinned"][: network.n_links] = network.is_pinned[:, None]
    price = network.channel_change_price * (built.channel != NO_CHANNEL)[:, None]
    for name, values in {
        "built_product": built.product,
        "kept_product": built.product,
        "kept_channel": np.where(built.channel == NO_CHANNEL, NONE, built.channel)[:, None],
        "kept_phase": np.where(built.phase == NO_PHASE, UNSET, built.phase),
        "kept_dbm": np.nan_to_num(built.power_dbm, nan=UNSET),
        "kept_azimuth_deg": built.azimuth_deg % 360,
        "kept_tilt_deg": built.tilt_deg,
        "per_loss": price,
        "per_retune": price,
    }.items():
        arcs[name][built.links] = values
    return arcs.ravel()


def keep_design(arcs: Records, design: Design, per_loss: float, keeps_powers: bool) -> None:
    """Enters its links, but for those that are pinned or have settings to keep already."""
    is_free = ~arcs["is_pinned"] & ((arcs["built_product"] == NONE) | (arcs["per_retune"] == 0))
    design = design.rows(design.has_radio & is_free[2 * design.links])
    units, own = design.units.take(design.unit_at), design.arcs
    arcs["kept_product"][own], arcs["kept_phase"][own], arcs["per_loss"][own] = units.product, units.phase, per_loss
    arcs["kept_channel"][own] = np.where(units.channel == NO_CHANNEL, NONE, units.channel)
    arcs["kept_azimuth_deg"][own], arcs["kept_tilt_deg"][own] = units.azimuth_deg % 360, units.tilt_deg
    arcs["kept_dbm"][own] = units.power_dbm if keeps_powers else UNSET


def kept_links(arcs: Records) -> Ints:
    return 2 * np.flatnonzero(arcs["is_pinned"][::2] | (arcs["kept_product"][::2] != NONE))


def built_sectors(network: EquipmentNetwork, arcs: Records, senders: Ints) -> tuple[Records, Ints]:
    """In the order of their sites, and those sites. `senders` are by arc."""
    built = network.built
    is_sector = network.catalogue.is_sector(built.product)
    own = (2 * built.links[:, None] + np.arange(2))[is_sector][np.unique(built.unit[is_sector], return_index=True)[1]]
    own = own[np.argsort(senders[own], kind="stable")]
    table = np.zeros(len(own), records.BUILT_SECTOR)
    for name in ("product", "azimuth_deg", "tilt_deg", "channel", "phase"):
        table[name] = arcs[f"kept_{name}"][own]
    table["power_dbm"] = arcs["kept_dbm"][own]
    return table, senders[own]


def pinned_dishes(network: EquipmentNetwork, gain: Floats, present: Design) -> tuple[Ints, Ints]:
    """The links that stay on the air whether or not they feed a site, with their radios.

    Those are the built dishes that are pinned, or that the `present` design has as spares, and the cheapest dishes on
    offer for a required link that cannot be a feed. Every other pinned link has to be a feed or a backup. `gain` is
    that of a `Problem`.
    """
    radios, n_radios = network.built_radio.copy(), len(network.catalogue.radios)
    trees, node = DisjointSet([NONE, *range(network.n_sites)]), np.where(network.is_root, NONE, range(network.n_sites))
    has_parent = np.asarray((network.is_root | network.can_relay)[network.ends].any(axis=1))
    pinned, offers = np.flatnonzero(network.is_pinned), gain > 0
    n_offers = offers.sum(axis=1)
    for link in pinned[np.argsort(~network.is_built[pinned], kind="stable")].tolist():
        can_feed, dishes = trees.merge(*node[network.ends[link]]) and has_parent[link], offers[link, :n_radios]
        if not network.is_built[link] and dishes.any() and not (can_feed and n_offers[link] > 1):
            radios[link] = np.where(dishes, network.radio_price[link], np.inf).argmin()
    is_spare = ~present.load_mbps.any(axis=1) & (present.radio == radios[present.links])
    links = np.union1d(pinned, present.links[is_spare & kept_settings(network, present.links).is_standing])
    return (links := links[radios[links] != NO_RADIO]), radios[links]
