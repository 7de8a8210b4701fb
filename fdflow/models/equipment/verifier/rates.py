"""The exact SINR of each arc in each phase, and the rate that follows. Summed in blocks, so memory stays bounded.

A large city's far field counts with its upper bound, and each SINR is then a lower limit.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.plans import RELATIVE_SLACK
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import Antennas, wanted_gain
from fdflow.physics.propagation import from_db
from fdflow.scenario.products import THERMAL_NOISE_DBM_PER_HZ, Sector


def exact_sinr(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side, phase), linear: of the arc that is sent from that side, and 0 in a phase in which it is silent."""
    return sinr_of_rows(network, design, np.arange(len(design.links)), far_mw(network, design))


def sinr_of_rows(network: EquipmentNetwork, design: Design, rows: Ints, distant_mw: Floats) -> Floats:
    """As `exact_sinr`, along these distinct rows, which hear `distant_mw` from the far field. It reads only the paths
    that end at their sites."""
    sinr, bands = np.zeros((len(rows), 2, 2)), design.bands(network.catalogue)
    for band in np.unique(bands[rows][bands[rows] >= 0]):
        in_band, is_asked = np.flatnonzero(bands == band), bands[rows] == band
        arcs = (2 * np.searchsorted(in_band, rows[is_asked])[:, None] + np.arange(2)).ravel()
        found = _sinr_in_band(network, design.rows(in_band), band, arcs, distant_mw[is_asked].reshape(-1, 2))
        sinr[is_asked] = found.reshape(-1, 2, 2)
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


def couplings(
    network: EquipmentNetwork, design: Design, band: int, heard_by: Ints | None = None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For a design whose links are all in this band, in blocks: victims, sources, and what counts of each one's power.

    Both are arcs, 2·row + side, and the victims are those in `heard_by` or else all. No victim comes twice. Any far
    field is left out, and so is each source that shares no phase with the victim.
    """
    catalogue, arcs, radio = network.catalogue, design.arcs.ravel(), design.radio.repeat(2)
    antennas = Antennas(network, design, band) if catalogue.is_sector(radio).any() else None
    in_use, channel = np.unique(design.channel.repeat(2), return_inverse=True)
    passed = catalogue.channels.overlap(in_use, in_use).clip(min=10 ** (-catalogue.bands[band].rejection_db / 10))
    heard_by, phases = np.arange(len(arcs)) if heard_by is None else heard_by, design.sends.reshape(-1, 2) @ (1, 2)
    blocks: Iterator[tuple[Ints, Ints, Floats]]
    for own in np.unique(phases[heard_by]):
        hearing, sending = heard_by[phases[heard_by] == own], np.flatnonzero(phases & own)
        if antennas is None:
            pieces = network.blocks(arcs[hearing], radio[hearing], arcs[sending], radio[sending])
            blocks = ((hearing[rows], sending[columns], gain) for rows, columns, gain in pieces)
        else:
            blocks = _worst_cases(network, design, antennas.blocks(hearing, antennas.telling_apart(sending)))
        for victims, sources, gain in blocks:
            gain *= passed[channel[victims]].take(channel[sources], axis=1)
            yield victims, sources, gain


def _worst_cases(
    network: EquipmentNetwork, design: Design, blocks: Iterable[tuple[Ints, Ints, Floats]]
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Keeps only the loudest arc of each dish, of each sector, and of each sector's clients, since those take turns.

    An arc that has the victim's own sender or receiver is never on the air with it.
    """
    sender, receiver = design.unit_at.ravel(), design.unit_at[:, ::-1].ravel()
    is_client = design.units.product[sender] >= len(network.catalogue.band_products)
    group, sent_mw = np.where(is_client, len(design.units) + receiver, sender), from_db(design.units.power_dbm[sender])
    for victims, sources, gain in blocks:
        order = np.lexsort((sources, group[sources]))
        sources, gain = sources[order], gain.take(order, axis=1)
        gain[(sender[victims, None] == sender[sources]) | (receiver[victims, None] == receiver[sources])] = 0.0
        _, starts, sizes = np.unique(group[sources], return_index=True, return_counts=True)
        heard_mw, kept, rows = gain * sent_mw[sources], np.zeros_like(gain), np.arange(len(victims))[:, None]
        for size in np.unique(sizes):
            first = starts[sizes == size]
            loudest = first + heard_mw.take(first[:, None] + np.arange(size), axis=1).argmax(axis=2)
            kept[rows, loudest] = gain[rows, loudest]
        yield victims, sources, kept


def first_that_hears_alike(network: EquipmentNetwork, design: Design) -> Ints:
    """(arc,) A fixed sector hears the same interference whichever of its clients sends, in the same phase."""
    catalogue, arcs, sends = network.catalogue, np.arange(design.arcs.size), design.sends.reshape(-1, 2)
    is_fixed = np.array([isinstance(each, Sector) and not each.steered for each in catalogue.products])
    sender, receiver = design.unit_at.ravel(), design.unit_at[:, ::-1].ravel()
    is_alike = is_fixed[design.units.product[receiver]] & (np.bincount(sender)[sender] == 1)
    key = np.where(is_alike, len(arcs) + 4 * receiver + sends @ (1, 2), arcs)
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    return np.asarray(first[same])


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


def steady_mw(network: EquipmentNetwork, design: Design, band: int) -> Floats:
    """(arc, phase) of noise and other people's signals, for a design whose links are all in this band."""
    catalogue, units = network.catalogue, design.units
    figure_db = np.array([product.noise_figure_db for product in catalogue.products])[units.product]
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(catalogue.channels.width_mhz[units.channel] * 1e6) + figure_db
    noise_mw = 10 ** (design.at_ends(noise_dbm)[:, ::-1].reshape(-1, 1) / 10)
    return np.asarray(noise_mw + heard_outside_mw(network, design, band))


def sinr_under(network: EquipmentNetwork, design: Design, band: int, interference_mw: Floats) -> Floats:
    """(arc, phase) for a design whose links are all in this band, and whose receivers hear so much from its senders."""
    wanted_mw = wanted_gain(network, design).repeat(2)[:, None] * _sent_mw(design)
    return np.asarray(wanted_mw / (interference_mw + steady_mw(network, design, band)))


def _sent_mw(design: Design) -> Floats:
    """(arc, phase)"""
    return np.asarray(10 ** (design.at_ends(design.units.power_dbm).reshape(-1, 1) / 10) * design.sends.reshape(-1, 2))


def _sinr_in_band(network: EquipmentNetwork, design: Design, band: int, arcs: Ints, distant_mw: Floats) -> Floats:
    """(arc, phase) of these arcs, for a design whose links are all in this band."""
    sent_mw = _sent_mw(design)
    near_mw, alike = np.zeros_like(sent_mw), first_that_hears_alike(network, design)
    for victims, sources, gain in couplings(network, design, band, np.unique(alike[arcs])):
        near_mw[victims] = gain @ sent_mw[sources]
    heard_mw = near_mw[alike]
    heard_mw[arcs] += distant_mw
    return sinr_under(network, design, band, heard_mw)[arcs]
