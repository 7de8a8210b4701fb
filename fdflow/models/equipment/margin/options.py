"""The channels and phases that the links of one band can take at no price, and what each asks of their arcs."""

from itertools import product
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.clear_weather import overload_dbm
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.margin.held import Held
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.radio_table import radio_table
from fdflow.scenario.products import Catalogue

_PHASES = np.array([[0, 1], [1, 0], [BOTH_PHASES, BOTH_PHASES]])  # of a link's two sides


class Options(NamedTuple):
    """An option is a channel with the phases of a link's two sides. An arc is 2·row + side."""

    channels: Ints  # the rows of the catalogue's channels that are open, rising
    passed: Floats  # (hearing, sending) among those: the share of the power that gets through
    channel: Ints  # (option,) a position among them
    width_mhz: Floats  # (option,)
    phase: Ints  # (option, side)
    sends: Bools  # (option, side, phase)
    sinr_db: Floats  # (arc, option) that its load needs; infinite where the link cannot have the option
    most_dbm: Floats  # (arc, option) within every limit, and short of overloading the far end if it can be
    least_dbm: Floats  # (arc,)

    def taken_by(self, design: Design) -> Ints:
        """(row,)"""
        phase = design.units.phase[design.unit_at[:, 0]]
        return np.asarray(len(_PHASES) * np.searchsorted(self.channels, design.channel) + phase % len(_PHASES))


def list_options(network: EquipmentNetwork, design: Design, needed_mbps: Floats, held: Held) -> Options:
    """For a design whose links are all in one band. An idle arc needs its first step, to keep its link up."""
    catalogue, table = network.catalogue, radio_table(network.catalogue)
    channels = _paid_channels(catalogue, design)
    channel, phase = np.arange(len(channels)).repeat(len(_PHASES)), np.tile(_PHASES, (len(channels), 1))
    sends = (phase[:, :, None] == np.arange(2)) | (phase[:, :, None] == BOTH_PHASES)
    width_mhz = catalogue.channels.width_mhz[channels[channel]]
    sinr_db, most_dbm = np.full((2, len(design.links), 2, len(channel)), np.inf)
    for index in np.unique(design.radio):
        radio, rows = catalogue.radios[index], np.flatnonzero(design.radio == index)
        is_offered = np.isin(channels[channel], catalogue.channels_of(radio)) & (radio.full_duplex | (phase[:, 0] >= 0))
        for option, side in product(np.flatnonzero(is_offered), (0, 1)):
            own = index, channels[channel[option]]
            step_mbps = width_mhz[option] * (sends[option, side] @ table.mbps_per_mhz[own])
            step = np.searchsorted(step_mbps, needed_mbps[rows, side]).clip(min=1)
            sinr_db[rows, side, option] = np.append(10 * np.log10(table.sinr[own][1:]), np.inf)[step - 1]
            most_dbm[rows, side, option] = np.append(table.step_dbm[own], -np.inf)[step]
    least_dbm = table.least_dbm[design.radio].repeat(2)
    sinr_db, most_dbm = sinr_db.reshape(-1, len(channel)), most_dbm.reshape(-1, len(channel))
    sinr_db[most_dbm < least_dbm[:, None]] = np.inf
    most_dbm = np.minimum(most_dbm, np.floor(overload_dbm(network, design)).reshape(-1, 1))
    own_phase, own_dbm = design.at_ends(design.units.phase)[:, :1], design.at_ends(design.units.power_dbm).ravel()
    is_barred = held.channel[:, None] & (channels[channel] != design.channel[:, None])
    is_barred |= held.phase[:, None] & (phase[:, 0] != own_phase)
    sinr_db[is_barred.repeat(2, axis=0)], is_held = np.inf, held.power.ravel()
    most_dbm[is_held], least_dbm[is_held] = own_dbm[is_held, None], own_dbm[is_held]
    return Options(
        channels=channels,
        passed=table.overlap[np.ix_(channels, channels)].T,
        channel=channel,
        width_mhz=width_mhz,
        phase=phase,
        sends=sends,
        sinr_db=sinr_db,
        most_dbm=np.maximum(most_dbm, least_dbm[:, None]),
        least_dbm=least_dbm,
    )


def _paid_channels(catalogue: Catalogue, design: Design) -> Ints:
    """All of a free band's, and else those that lie within the spectrum that the design pays for."""
    channels = catalogue.channels
    band = channels.band[design.channel[0]]
    is_paid = np.full(len(channels), not catalogue.bands[band].price_per_mhz)
    for low_mhz, high_mhz in channels.occupied_mhz(design.channel):
        is_paid |= (channels.low_mhz >= low_mhz) & (channels.high_mhz <= high_mhz)
    return np.flatnonzero(is_paid & (channels.band == band))
