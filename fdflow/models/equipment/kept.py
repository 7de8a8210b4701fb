"""The settings that links are to keep unless a change is needed: those of built links, and those of an earlier plan."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL


class KeptSettings(NamedTuple):
    """One row for each link that was asked about. Those with a side are for the unit at that end."""

    radio: Ints  # the dish or the sector, or NO_RADIO
    channel: Ints  # or NO_CHANNEL
    phase: Ints  # (row, side), or NO_PHASE
    power_dbm: Floats  # (row, side), or NaN
    is_standing: Bools  # it is built, and its channel or its phases are known

    def has_channel(self, design: Design) -> Bools:
        """(row,) for a design that has just these links."""
        return np.asarray((self.channel != NO_CHANNEL) & (design.channel == self.channel))

    def powers_for(self, design: Design) -> Floats:
        """(row, side), or NaN where a link has another radio or channel, and so has to be set anew anyway."""
        return np.where((self.has_channel(design) & (design.radio == self.radio))[:, None], self.power_dbm, np.nan)


def kept_settings(network: EquipmentNetwork, links: Ints, earlier: Design | None = None) -> KeptSettings:
    """A built link whose channel or phases are known takes nothing from the earlier plan."""
    shape, built = (network.n_links, 2), network.built
    radio, channel = np.full(network.n_links, NO_RADIO), np.full(network.n_links, NO_CHANNEL)
    phase, power_dbm, is_standing = np.full(shape, NO_PHASE), np.full(shape, np.nan), np.zeros(network.n_links, bool)
    if earlier is not None:
        radio[earlier.links], earlier = earlier.radio, earlier.rows(earlier.channel != NO_CHANNEL)
        channel[earlier.links], phase[earlier.links] = earlier.channel, earlier.at_ends(earlier.units.phase)
        power_dbm[earlier.links] = earlier.at_ends(earlier.units.power_dbm)
    has_phase = (built.phase != NO_PHASE).any(axis=1)
    if (is_known := (built.channel != NO_CHANNEL) | has_phase).any():
        as_set, standing = built_design(network), built.links[is_known]
        is_standing[standing], radio[standing] = True, as_set.radio[is_known]
        channel[standing], power_dbm[standing] = built.channel[is_known], built.power_dbm[is_known]
        phase[standing] = np.where(has_phase[:, None], as_set.at_ends(as_set.units.phase), NO_PHASE)[is_known]
    return KeptSettings(radio[links], channel[links], phase[links], power_dbm[links], is_standing[links])


def may_have_radio(network: EquipmentNetwork, links: Ints) -> Bools:
    """(link, radio): a pinned link that is built keeps its own. A required one may have any."""
    is_fixed = (network.is_pinned & network.is_built)[links, None]
    return np.asarray(~is_fixed | (network.built_radio[links, None] == np.arange(len(network.catalogue.radios))))


def is_mostly_new(network: EquipmentNetwork, kept: Design) -> bool:
    """Whether at least half of the sites with demand have no fibre, no wire and no link with a channel."""
    ends = network.ends[kept.links[(kept.channel != NO_CHANNEL) | ~kept.has_radio]]
    is_reached = kept.is_new_root | np.isin(np.arange(network.n_sites), ends)
    return bool(2 * (is_reached & network.has_demand).sum() <= network.has_demand.sum())


def without_idle_links(network: EquipmentNetwork, design: Design) -> Design:
    """Without those that never carry anything, unless they are pinned, or built with a known channel or phase."""
    stays = network.is_pinned[design.links] | kept_settings(network, design.links).is_standing & design.has_radio
    return design.rows(stays | design.load_mbps.any(axis=1) | design.reserved_mbps.any(axis=1))


def is_a_plan(network: EquipmentNetwork, kept: Design | None) -> bool:
    """Whether it has links that are not built. If all stand, only money counts against a further link."""
    return kept is not None and bool((kept.has_radio & ~network.is_built[kept.links]).any())
