"""Whether links can all meet their SINR targets: a linear system for each band, solved by elimination.

With A = diag(target / gain) Γ, the least powers solve (I - A) p = diag(target / gain) noise. They exist if each link's
loop gain, the echo of its own power through the links eliminated before it, is below 1. Strain is how far, in nats of
SINR, targets had to be lowered to keep it so. Crowding, -log det(I - A), grows without limit towards that edge.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.solver.jit import inlined, kernel
from fdflow.solver.search.graph import DOWN, POLARITY, TOGGLES, UP, Graph
from fdflow.solver.search.spectrum import Spectrum
from fdflow.solver.search.traffic import Traffic

DEAD_LINK_STRAIN = 4.0
_EVEN_BANDS = 0x5555555555555555
_LANES = 32  # rows are padded to this many entries, so that the inner loop is whole vector instructions


class Air(NamedTuple):
    """Scratch space, by slot."""

    bands: Ints  # (slot,) one bit for each band that the link may use
    target: Floats  # (band, slot) linear SINR
    power_w: Floats  # (band, slot) on each subchannel of the band
    site_bands: Ints
    site_w: Floats
    members: Ints  # (2, row): the slot and the link of each row
    rows: Floats
    row: Floats


class Outcome(NamedTuple):
    strain: float
    crowding: float
    power_w: float
    work: float  # roughly nanoseconds


def new_air(graph: Graph, traffic: Traffic, n_bands: int) -> Air:
    n_slots, n_sites = len(traffic.links), len(graph.is_root)
    padded = (n_slots // _LANES + 1) * _LANES
    return Air(
        bands=np.zeros(n_slots, np.int64),
        target=np.zeros((n_bands, n_slots)),
        power_w=np.zeros((n_bands, n_slots)),
        site_bands=np.zeros(n_sites, np.int64),
        site_w=np.zeros(n_sites),
        members=np.zeros((2, n_slots), np.uint64),
        rows=np.zeros((n_slots, padded), np.float32),
        row=np.zeros(padded, np.float32),
    )


@inlined
def assign_bands(graph: Graph, spectrum: Spectrum, genes: Ints, traffic: Traffic, air: Air, n_slots: int) -> None:
    """Sites that take turns send in the half of the bands that their downlink parent does not."""
    sends_in = air.site_bands
    if spectrum.takes_turns:
        for site in range(len(sends_in)):
            sends_in[site] = _EVEN_BANDS ^ -genes[POLARITY, site]
        for position in range(len(graph.sites) - 1, -1, -1):
            site = traffic.order[DOWN, position]
            if site >= 0:
                sends_in[site] = ~sends_in[graph.parent_end[DOWN, genes[DOWN, site]]] ^ -genes[POLARITY, site]
    for slot in range(n_slots):
        link, bands = traffic.links[slot], -1
        if spectrum.takes_turns:
            sender, receiver = graph.parent_end[DOWN, link], graph.parent_end[UP, link]
            bands = sends_in[sender] ^ genes[TOGGLES, sender]
            if spectrum.is_half_duplex:
                bands &= ~(sends_in[receiver] ^ genes[TOGGLES, receiver])
        for band in range(len(spectrum.width)):
            if spectrum.gain[band, link] == 0:
                bands &= ~(1 << band)
        air.bands[slot] = bands


@inlined
def sinr_for(spectrum: Spectrum, nats: float) -> float:
    if len(spectrum.step_nats) == 0:
        return spectrum.gap * (math.exp(min(nats, 30.0)) - 1)
    step = 0
    while step + 1 < len(spectrum.step_nats) and spectrum.step_nats[step] < nats - 1e-9:
        step += 1
    return float(spectrum.step_sinr[step])


@inlined
def spread_evenly(spectrum: Spectrum, traffic: Traffic, air: Air, n_slots: int) -> float:
    """Set each link's targets to one rate in all of its bands. Returns the strain of those that cannot have it."""
    strain, last_nats, sinr = 0.0, -1.0, 0.0
    for slot in range(n_slots):
        width = 0.0
        for band in range(len(spectrum.width)):
            width += spectrum.width[band] * (air.bands[slot] >> band & 1)
        nats = traffic.need_mbps[slot] * spectrum.nats_per_mbps / max(width, 1.0)
        if width == 0:
            strain += DEAD_LINK_STRAIN + 0.1 * nats
        elif nats > spectrum.max_nats + 1e-9:
            strain += 0.3 + nats - spectrum.max_nats
        if nats != last_nats:  # links of a ring often carry the same load
            last_nats, sinr = nats, sinr_for(spectrum, min(nats, spectrum.max_nats))
        for band in range(len(spectrum.width)):
            air.target[band, slot] = sinr * (air.bands[slot] >> band & 1)
    return strain


@kernel
def meet_targets(
    graph: Graph, spectrum: Spectrum, traffic: Traffic, air: Air, n_slots: int, max_echo: float, max_strain: float
) -> Outcome:
    """The least powers, with loop gains held to `max_echo`. Gives up once the strain passes `max_strain`."""
    strain = crowding = work = total_width = 0.0
    for band in range(len(spectrum.width)):
        n_rows = 0
        for slot in range(n_slots):
            air.power_w[band, slot] = 0
            air.members[0, n_rows], air.members[1, n_rows] = slot, traffic.links[slot]
            n_rows += air.target[band, slot] > 0
        part = _eliminate(spectrum, air, band, n_rows, max_echo, max_strain - strain)
        strain, work = strain + part.strain, work + part.work
        crowding += part.crowding * spectrum.width[band]
        total_width += spectrum.width[band]
        if strain > max_strain:
            return Outcome(strain, 0.0, 0.0, work)
        _substitute(air, band, n_rows)
    over_budget, power_w = _check_budgets(graph, spectrum, traffic, air, n_slots)
    return Outcome(strain + over_budget, crowding / total_width, power_w, work)


@inlined
def _eliminate(spectrum: Spectrum, air: Air, band: int, n_rows: int, max_echo: float, max_strain: float) -> Outcome:
    """Leaves in each row a link's power as a sum over the later links' powers, and in the last column its constant."""
    rows, row, matrix = air.rows, air.row, min(band, len(spectrum.crosstalk) - 1)
    padded = (n_rows // _LANES + 1) * _LANES
    strain = crowding = work = 0.0
    for index in range(n_rows):
        slot, link = air.members[0, index], air.members[1, index]
        scale = np.float32(air.target[band, slot] / spectrum.gain[band, link])
        for column in range(padded):
            row[column] = 0
        for column in range(n_rows):
            row[column] = scale * spectrum.crosstalk[matrix, link, air.members[1, column]]
        row[n_rows] = scale * spectrum.noise_w[band, link]
        for earlier in range(index):
            factor = row[earlier]
            for column in range(padded):
                row[column] += factor * rows[earlier, column]
        work += 30 + n_rows + index * (4 + padded / 16)
        echo, relief = float(row[index]), 1.0
        if not echo <= max_echo:
            strain += math.log(echo / max_echo) if echo < 1e30 else 1e3
            if strain > max_strain:
                break
            echo, relief = max_echo, max_echo / echo
        crowding -= math.log(1 - echo)
        scale = np.float32(relief / (1 - echo))
        for column in range(padded):
            rows[index, column] = row[column] * scale if column > index else np.float32(0)
    return Outcome(strain, crowding, 0.0, work)


@inlined
def _substitute(air: Air, band: int, n_rows: int) -> None:
    air.row[n_rows] = 1
    for index in range(n_rows - 1, -1, -1):
        power_w = np.float32(0)
        for column in range(np.uint64(index + 1), np.uint64(n_rows + 1)):
            power_w += air.rows[index, column] * air.row[column]
        air.row[index] = air.power_w[band, air.members[0, index]] = power_w


@inlined
def _check_budgets(graph: Graph, spectrum: Spectrum, traffic: Traffic, air: Air, n_slots: int) -> tuple[float, float]:
    """The strain of C3, C4 and C5, and the power in all."""
    strain = total_w = 0.0
    for site in range(len(air.site_w)):
        air.site_w[site] = 0
    for slot in range(n_slots):
        link, sent_w = traffic.links[slot], 0.0
        for band in range(len(spectrum.width)):
            sent_w += spectrum.width[band] * air.power_w[band, slot]
        strain += _overshoot(sent_w, spectrum.link_power_w[link])
        air.site_w[graph.parent_end[DOWN, link]] += min(sent_w, spectrum.link_power_w[link])
        total_w += sent_w
    for site in range(len(air.site_w)):
        strain += _overshoot(air.site_w[site], spectrum.site_power_w[site])
    for band in range(len(spectrum.width)):
        for cell in range(spectrum.cell_load_per_w.shape[1] * spectrum.is_access[band]):
            load = 0.0
            for slot in range(n_slots):
                load += spectrum.cell_load_per_w[traffic.links[slot], cell] * air.power_w[band, slot]
            strain += _overshoot(load, 1.0)
    return strain, total_w


@inlined
def _overshoot(value: float, limit: float) -> float:
    return 0.0 if value <= limit else 0.5 * math.log(value / max(limit, 1e-30))
