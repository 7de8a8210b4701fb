"""The exact SINR of each arc in each phase, and the rate that follows. Summed in blocks, so memory stays bounded.

A large city's far field counts with its upper bound, and each SINR is then a lower limit.
"""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.plans import RELATIVE_SLACK
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import Antennas, wanted_gain
from fdflow.scenario.products import THERMAL_NOISE_DBM_PER_HZ


def exact_sinr(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side, phase), linear: of the arc that is sent from that side, and 0 in a phase in which it is silent."""
    sinr, bands = np.zeros((len(design.links), 2, 2)), design.bands(network.catalogue)
    for band in np.unique(bands[bands >= 0]):
        sinr[bands == band] = _sinr_in_band(network, design.rows(bands == band), band).reshape(-1, 2, 2)
    return sinr


def step_ladder(network: EquipmentNetwork, design: Design) -> tuple[Floats, Floats]:
    """The MCS steps of each arc: the SINR in dB that each needs, (row, side, step), and its rate, (row, side, phase,
    step). A step that the sender lacks at its width, or cannot use at its power, needs infinite SINR."""
    catalogue, radio, power_dbm = network.catalogue, design.radio, design.at_ends(design.units.power_dbm)
    width_mhz = np.append(catalogue.channels.width_mhz, 0.0)[design.channel]
    n_steps = max(len(product.mcs_sinr_db) for product in catalogue.band_products)
    needed_db, mbps = np.full((len(radio), 2, n_steps), np.inf), np.zeros((len(radio), 2, 2, n_steps))
    for index, product in enumerate(catalogue.band_products):
        for mhz in product.channel_mhz:
            rows, steps = (radio == index) & (width_mhz == mhz), product.steps(mhz)
            own = slice(len(steps.sinr_db))
            needed_db[rows, :, own] = np.where(power_dbm[rows, :, None] <= steps.max_power_dbm, steps.sinr_db, np.inf)
            mbps[rows, :, :, own] = np.outer(catalogue.band_of(product).phase_shares, mhz * steps.bit_per_hz)
    return needed_db, mbps


def radio_mbps(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """(row, side) with all of its units' airtime: over both phases, the rate of the best step that the SINR reaches."""
    needed_db, mbps = step_ladder(network, design)
    reached = sinr[..., None] * (1 + RELATIVE_SLACK) >= 10 ** (needed_db[:, :, None] / 10)
    return np.asarray((reached * mbps).max(axis=-1).sum(axis=-1))


def capacity_mbps(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side): the radio's rate and the wire's together."""
    return np.asarray(radio_mbps(network, design, exact_sinr(network, design)) + network.wired_mbps[design.links])


def couplings(network: EquipmentNetwork, design: Design, band: int) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For a design whose links are all in this band, in blocks: victims, sources, and what counts of each one's power.

    Both are arcs, 2·row + side. No victim comes twice. Phases and any far field are left out.
    """
    catalogue, arcs, radio = network.catalogue, design.arcs.ravel(), design.radio.repeat(2)
    has_sectors = catalogue.is_sector(radio).any()
    in_use, channel = np.unique(design.channel.repeat(2), return_inverse=True)
    passed = catalogue.channels.overlap(in_use, in_use).clip(min=10 ** (-catalogue.bands[band].rejection_db / 10))
    blocks = Antennas(network, design, band).blocks() if has_sectors else network.blocks(arcs, radio, arcs, radio)
    for victims, sources, gain in blocks:
        gain *= passed[channel[victims]].take(channel[sources], axis=1)
        yield victims, sources, _worst_case(network, design, victims, gain) if has_sectors else gain


def _worst_case(network: EquipmentNetwork, design: Design, victims: Ints, gain: Floats) -> Floats:
    """Keeps only the loudest arc of each dish, of each sector, and of each sector's clients, since those take turns.

    An arc that has the victim's own sender or receiver is never on the air with it.
    """
    sender, receiver = design.unit_at.ravel(), design.unit_at[:, ::-1].ravel()
    gain = gain * ((sender[victims, None] != sender) & (receiver[victims, None] != receiver))
    is_client = design.units.product[sender] >= len(network.catalogue.band_products)
    group = np.where(is_client, len(design.units) + receiver, sender)
    heard_mw, kept = gain * 10 ** (design.units.power_dbm[sender] / 10), np.zeros(gain.shape, bool)
    for arcs in (np.flatnonzero(group == each) for each in np.unique(group)):
        kept[np.arange(len(victims)), arcs[heard_mw[:, arcs].argmax(axis=1)]] = True
    return np.asarray(gain * kept)


def heard_outside_mw(network: EquipmentNetwork, design: Design, band: int) -> Floats:
    """(arc, phase) of other people's signals, for a design whose links are all in this band."""
    signals, channels, heard_mw = network.outside, network.catalogue.channels, np.zeros((design.arcs.size, 2))
    if not len(signals):
        return heard_mw
    gain = Antennas(network, design, band).on_paths(signals.site, signals.towards).tocoo()
    heard, channel = signals.take(gain.col), design.channel[gain.row // 2]
    mw_per_mhz = 10 ** (heard.dbm / 10) * np.where(np.isnan(heard.azimuth_deg), 1.0, gain.data) / heard.width_mhz
    for phase, shift_mhz in enumerate((0.0, network.catalogue.bands[band].phase_1_offset_mhz)):
        edges_mhz = heard.centre_mhz + np.outer((-0.5, 0.5), heard.width_mhz)
        low_mhz, high_mhz = edges_mhz.clip(
            channels.low_mhz[channel] + shift_mhz, channels.high_mhz[channel] + shift_mhz
        )
        heard_mw[:, phase] = np.bincount(gain.row ^ 1, mw_per_mhz * (high_mhz - low_mhz), len(heard_mw))
    return heard_mw


def _sinr_in_band(network: EquipmentNetwork, design: Design, band: int) -> Floats:
    """(arc, phase), for a design whose links are all in this band."""
    catalogue, units = network.catalogue, design.units
    sent_mw = 10 ** (design.at_ends(units.power_dbm).reshape(-1, 1) / 10) * design.sends.reshape(-1, 2)
    heard_mw = far_mw(network, design).reshape(-1, 2) + heard_outside_mw(network, design, band)
    for victims, sources, gain in couplings(network, design, band):
        heard_mw[victims] += gain @ sent_mw[sources]
    figure_db = np.array([product.noise_figure_db for product in catalogue.products])[units.product]
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(catalogue.channels.width_mhz[units.channel] * 1e6) + figure_db
    noise_mw = 10 ** (design.at_ends(noise_dbm)[:, ::-1].reshape(-1, 1) / 10)
    return np.asarray(wanted_gain(network, design).repeat(2)[:, None] * sent_mw / (heard_mw + noise_mw))
