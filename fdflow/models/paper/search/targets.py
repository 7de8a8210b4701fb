"""Whether links can all meet their SINR targets: a linear system for each band, solved by Gaussian elimination.

With A = diag(target / gain) Γ, the least powers solve (I - A) p = diag(target / gain) noise. A link's *loop gain* is
the share of a rise in its power that comes back to it as a need for more, through the links eliminated before it.
Powers exist if every loop gain is below 1. *Infeasibility* is how far, in nats of SINR, targets had to be lowered to
keep it so. The *barrier*, -log det(I - A), grows without limit as a loop gain nears 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import POSITION, inlined, kernel
from fdflow.models.paper.reach import DOWN, UP
from fdflow.models.paper.search import lanes
from fdflow.models.paper.search.graph import Routing, RoutingGraph
from fdflow.models.paper.search.lanes import LANES, load, multiple_beyond, plus_multiple, store, vector_start, zeros
from fdflow.models.paper.search.spectrum import Spectrum
from fdflow.models.paper.search.traffic import Radios, Traffic

_EVEN_BANDS = 0x5555555555555555
_LEAST_DETERMINANT = 1e-200  # far above underflow
_PANEL = 4  # rows that are eliminated side by side, since each step in one row has to wait for the step before


class PenaltyParams(NamedTuple):
    """The infeasibility, in nats, of what lower targets do not measure."""

    no_band: float = 4.0  # a link without any band: above every temperature, yet finite, so that a run can start there
    no_band_per_nat: float = 0.1  # of its load, so that moving traffic off it already counts
    over_top_rate: float = 0.3  # added to the excess, so that a link which is only just overloaded is worth relieving
    over_budget: float = 0.5  # per nat of power beyond C3, C4 or C5, since one loud link can break all three


PENALTIES = PenaltyParams()


class PowerControl(NamedTuple):
    """Each radio's bands, targets and least powers."""

    bands: Ints  # (radio,): one bit for each band that the link may use
    target: Floats  # (band, radio): linear SINR
    power_w: Floats  # (band, radio): on each subchannel of the band
    # Working space. One band's system has a row for each radio with a target in it.
    site_bands: Ints  # (site,): one bit for each band that the site sends in
    site_w: Floats
    row_radio: Ints
    row_link: Ints
    rows: Floats  # (row, column) float32
    row: Floats  # (column,) float32


class Outcome(NamedTuple):
    infeasibility: float
    barrier: float
    power_w: float
    work: float  # from the sizes of the loops: roughly nanoseconds


def new_power_control(graph: RoutingGraph, radios: Radios, n_bands: int) -> PowerControl:
    n_radios, n_sites = len(radios.link), len(graph.is_root)
    return PowerControl(
        bands=np.zeros(n_radios, np.int64),
        target=np.zeros((n_bands, n_radios)),
        power_w=np.zeros((n_bands, n_radios)),
        site_bands=np.zeros(n_sites, np.int64),
        site_w=np.zeros(n_sites),
        row_radio=np.zeros(n_radios, POSITION),
        row_link=np.zeros(n_radios, POSITION),
        rows=lanes.new_rows(n_radios + _PANEL, n_radios + 1),
        row=np.zeros(n_radios + 1, np.float32),
    )


@inlined
def assign_site_bands(graph: RoutingGraph, state: Routing, traffic: Traffic, site_bands: Ints) -> None:
    """Where bands alternate, each site sends in the half of them that its downlink parent does not."""
    for site in range(len(site_bands)):
        site_bands[site] = ~_EVEN_BANDS if state.swaps_halves[site] else _EVEN_BANDS
    for position in range(len(graph.sites) - 1, -1, -1):
        site = traffic.order[DOWN, position]
        if site >= 0:
            of_parent = site_bands[graph.parent_end[DOWN, state.parent_link[DOWN, site]]]
            site_bands[site] = of_parent if state.swaps_halves[site] else ~of_parent
    for site in range(len(site_bands)):
        site_bands[site] ^= state.flipped_bands[site]


@inlined
def assign_bands(parent_end: Ints, spectrum: Spectrum, radios: Radios, n_radios: int, control: PowerControl) -> None:
    """A link may use the bands in which it has gain, its sender sends and, in half duplex, its receiver does not."""
    for radio in range(n_radios):
        link, bands = radios.link[radio], -1
        if spectrum.alternates_bands:
            bands = control.site_bands[parent_end[DOWN, link]]
            if spectrum.is_half_duplex:
                bands &= ~control.site_bands[parent_end[UP, link]]
        for band in range(len(spectrum.width)):
            if spectrum.gain[band, link] == 0:
                bands &= ~(1 << band)
        control.bands[radio] = bands


@inlined
def sinr_for_nats(spectrum: Spectrum, nats: float) -> float:
    if len(spectrum.step_nats) == 0:
        return spectrum.gap * (math.exp(min(nats, 30.0)) - 1)  # more would overflow single precision later
    step = 0
    while step + 1 < len(spectrum.step_nats) and spectrum.step_nats[step] < nats - 1e-9:
        step += 1
    return float(spectrum.step_sinr[step])


@inlined
def spread_evenly(spectrum: Spectrum, radios: Radios, n_radios: int, control: PowerControl) -> float:
    """Set each link's targets to one rate in all of its bands. Returns the infeasibility of loads that do not fit."""
    infeasibility, last_nats, sinr = 0.0, -1.0, 0.0
    for radio in range(n_radios):
        width = 0.0
        for band in range(len(spectrum.width)):
            width += spectrum.width[band] * (control.bands[radio] >> band & 1)
        nats = radios.need_mbps[radio] * spectrum.nats_per_mbps / max(width, 1.0)
        if width == 0:
            infeasibility += PENALTIES.no_band + PENALTIES.no_band_per_nat * nats
        elif nats > spectrum.max_nats + 1e-9:
            infeasibility += PENALTIES.over_top_rate + nats - spectrum.max_nats
        if nats != last_nats:  # links of a ring often carry the same load
            last_nats, sinr = nats, sinr_for_nats(spectrum, min(nats, spectrum.max_nats))
        for band in range(len(spectrum.width)):
            control.target[band, radio] = sinr * (control.bands[radio] >> band & 1)
    return infeasibility


@kernel
def meet_targets(
    spectrum: Spectrum, radios: Radios, n_radios: int, control: PowerControl, max_loop_gain: float, give_up_at: float
) -> Outcome:
    """The least powers, with loop gains held to their maximum. Stops early at an infeasibility above `give_up_at`."""
    infeasibility = barrier = work = total_width = 0.0
    for band in range(len(spectrum.width)):
        n_rows = 0
        for radio in range(n_radios):
            control.power_w[band, radio] = 0
            control.row_radio[n_rows], control.row_link[n_rows] = radio, radios.link[radio]
            n_rows += control.target[band, radio] > 0
        part = _eliminate(spectrum, control, band, n_rows, max_loop_gain, give_up_at - infeasibility)
        infeasibility, work = infeasibility + part.infeasibility, work + part.work
        barrier += part.barrier * spectrum.width[band]
        total_width += spectrum.width[band]
        if infeasibility > give_up_at:
            return Outcome(infeasibility, 0.0, 0.0, work)
        _substitute(control, band, n_rows)
    over_budget, power_w = _check_budgets(spectrum, radios, n_radios, control)
    return Outcome(infeasibility + over_budget, barrier / total_width, power_w, work)


@inlined
def _eliminate(
    spectrum: Spectrum, control: PowerControl, band: int, n_rows: int, max_loop_gain: float, give_up_at: float
) -> Outcome:
    """Leaves in each row a link's power as a sum over the later links' powers, and in the last column its constant."""
    rows, width = control.rows, vector_start(n_rows) + LANES
    infeasibility = barrier = work = 0.0
    determinant = 1.0  # of the rows that the barrier does not count yet; a logarithm for each would be slow
    for index in range(n_rows):
        first = index - index % _PANEL
        if index == first:
            for row in range(first, first + _PANEL):
                _fill_row(spectrum, control, band, row, n_rows)
            _reduce_panel(rows, first, width)
        for earlier in range(first, index):
            factor = rows[index, earlier]
            for column in range(vector_start(first), width, LANES):
                total = plus_multiple(load(rows, index, column), factor, load(rows, earlier, column))
                store(rows, index, column, total)
        work += 30 + n_rows + index * (6 + 2 * (n_rows // 32))
        loop_gain, target_share = float(rows[index, index]), 1.0
        if not loop_gain <= max_loop_gain:
            infeasibility += math.log(loop_gain / max_loop_gain) if loop_gain < 1e30 else 1e3  # it has overflowed
            if infeasibility > give_up_at:
                break
            loop_gain, target_share = max_loop_gain, max_loop_gain / loop_gain
        determinant *= 1 - loop_gain
        if determinant < _LEAST_DETERMINANT:
            barrier, determinant = barrier - math.log(determinant), 1.0
        scale = np.float32(target_share / (1 - loop_gain))
        for column in range(vector_start(first), width, LANES):
            store(rows, index, column, multiple_beyond(scale, load(rows, index, column), index - column))
    return Outcome(infeasibility, barrier - math.log(determinant), 0.0, work)


@inlined
def _fill_row(spectrum: Spectrum, control: PowerControl, band: int, row: int, n_rows: int) -> None:
    """A row of A, its constant, and zeros to the end of the vector. The last row also fills up its panel."""
    rows, matrix, index = control.rows, min(band, len(spectrum.crosstalk) - 1), np.uint64(min(row, n_rows - 1))
    radio, link = control.row_radio[index], control.row_link[index]
    scale = np.float32(control.target[band, radio] / spectrum.gain[band, link])
    store(rows, row, vector_start(n_rows), zeros())
    for column in range(n_rows):
        rows[np.uint64(row), column] = scale * spectrum.crosstalk[matrix, link, control.row_link[column]]
    rows[np.uint64(row), n_rows] = scale * spectrum.noise_w[band, link]


@inlined
def _reduce_panel(rows: Floats, first: int, width: int) -> None:
    """Substitutes all rows before the panel into its four, one vector of columns at a time.

    The multiple of an earlier row is the entry in that row's column, so entries are stored before they are needed.
    """
    row_a, row_b, row_c, row_d = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2), np.uint64(first + 3)
    for column in range(0, width, LANES):
        a, b = load(rows, row_a, column), load(rows, row_b, column)
        c, d = load(rows, row_c, column), load(rows, row_d, column)
        earlier = np.uint64(0)
        for n_known in range(min(column, first), min(column + LANES, first) + 1):
            while earlier < np.uint64(n_known):
                known = load(rows, earlier, column)
                a, b = plus_multiple(a, rows[row_a, earlier], known), plus_multiple(b, rows[row_b, earlier], known)
                c, d = plus_multiple(c, rows[row_c, earlier], known), plus_multiple(d, rows[row_d, earlier], known)
                earlier += np.uint64(1)
            store(rows, row_a, column, a)
            store(rows, row_b, column, b)
            store(rows, row_c, column, c)
            store(rows, row_d, column, d)


@inlined
def _substitute(control: PowerControl, band: int, n_rows: int) -> None:
    """Back substitution, from the last row to the first."""
    control.row[n_rows] = 1
    for index in range(n_rows - 1, -1, -1):
        power_w = np.float32(0)
        for column in range(np.uint64(index + 1), np.uint64(n_rows + 1)):
            power_w += control.rows[index, column] * control.row[column]
        control.row[index] = control.power_w[band, control.row_radio[index]] = power_w


@inlined
def _check_budgets(spectrum: Spectrum, radios: Radios, n_radios: int, control: PowerControl) -> tuple[float, float]:
    """The infeasibility of C3, C4 and C5, and the power in all."""
    infeasibility = total_w = 0.0
    for site in range(len(control.site_w)):
        control.site_w[site] = 0
    for radio in range(n_radios):
        link, sent_w = radios.link[radio], 0.0
        for band in range(len(spectrum.width)):
            sent_w += spectrum.width[band] * control.power_w[band, radio]
        infeasibility += _overshoot(sent_w, spectrum.link_power_w[link])
        control.site_w[spectrum.sender[link]] += min(sent_w, spectrum.link_power_w[link])
        total_w += sent_w
    for site in range(len(control.site_w)):
        infeasibility += _overshoot(control.site_w[site], spectrum.site_power_w[site])
    for band in range(len(spectrum.width)):
        for cell in range(spectrum.cell_load_per_w.shape[1] * spectrum.is_access[band]):
            load = 0.0
            for radio in range(n_radios):
                load += spectrum.cell_load_per_w[radios.link[radio], cell] * control.power_w[band, radio]
            infeasibility += _overshoot(load, 1.0)
    return infeasibility, total_w


@inlined
def _overshoot(value: float, limit: float) -> float:
    return 0.0 if value <= limit else PENALTIES.over_budget * math.log(value / max(limit, 1e-30))
