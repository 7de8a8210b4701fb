"""Uneven use of the bands, by iterative water-filling with interference prices.

Each link in turn puts its rate where a watt is cheapest, and a watt's price includes what its interference costs the
other receivers. A link's *level*, the log of its water level, is its shortfall in rate divided by `softness`. So a link
that is short raises its power and its interference price, and one with rate to spare lowers both. The result only
proposes targets; `meet_targets` judges them.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import inlined, kernel
from fdflow.models.paper.search.spectrum import Spectrum
from fdflow.models.paper.search.targets import Outcome, sinr_for_nats
from fdflow.models.paper.search.traffic import Radios

_CLOSED = 1e3  # the floor of a band that a link may not use, which no level reaches


class WaterFillParams(NamedTuple):
    softness: float = 0.25  # nats per subchannel of shortfall for each unit of level; soft demand damps the iteration
    max_level: float = 6.0  # keeps a link that can never carry its load from jamming all the others
    own_power_price: float = 10.0  # of a link's whole power budget, so that it saves power even where it is alone
    most_even_shares: float = 2.0  # of its budget that a link may put in one band, so that C3 is about kept
    expected_gain: float = 4.0  # the nats of infeasibility that later sweeps could remove; any more ends the sweeps
    access_rounds: int = 4  # of dividing the cells' limits; the shares are scaled to fit afterwards, so few do
    newton_steps: int = 12  # the rate is piecewise linear in the level, so the bracket closes fast


FILLING = WaterFillParams()


class Usage(NamedTuple):
    """How links use each band: (band, link) or (band, radio)."""

    power_w: Floats
    price_per_w: Floats  # what one watt of interference at its receiver costs the link


class LinkBands(NamedTuple):
    """The bands among which one link divides its rate: (band,)."""

    floor: Floats  # the level at which the band comes into use
    most_nats: Floats
    w_per_sinr: Floats
    granted_nats: Floats  # the rate in the end, on an MCS step if the radio has steps


class AccessShares(NamedTuple):
    most_w: Floats  # (radio,): on an access subchannel
    price: Floats  # (cell,)
    load: Floats  # (cell,): the share of its limit that is used


class WaterFilling(NamedTuple):
    usage: Usage  # by radio, float32
    nats: Floats  # (band, radio)
    crosstalk: Floats  # (matrix, victim, source) float32: Γ among the radios
    transposed: Floats  # (matrix, source, victim), so that both sums run along memory
    link_bands: LinkBands
    access: AccessShares


def new_water_filling(spectrum: Spectrum, radios: Radios) -> WaterFilling:
    n_bands, n_cells = len(spectrum.width), spectrum.cell_load_per_w.shape[1]
    n_radios = len(radios.link) * spectrum.waterfills
    by_band, by_pair = (n_bands, n_radios), (len(spectrum.crosstalk), n_radios, n_radios)
    return WaterFilling(
        usage=Usage(np.zeros(by_band, np.float32), np.zeros(by_band, np.float32)),
        nats=np.zeros(by_band),
        crosstalk=np.zeros(by_pair, np.float32),
        transposed=np.zeros(by_pair, np.float32),
        link_bands=LinkBands._make(np.zeros(n_bands) for _ in LinkBands._fields),
        access=AccessShares(np.zeros(n_radios), np.zeros(n_cells), np.zeros(n_cells)),
    )


@kernel
def water_fill(
    spectrum: Spectrum,
    radios: Radios,
    n_radios: int,
    bands: Ints,
    filling: WaterFilling,
    start: Usage,
    sweeps: int,
    give_up_at: float,
) -> Outcome:
    """Sweep over the links, from their usage in `start`. The infeasibility is smooth, and above zero even in a plan."""
    n_bands, n_cells = len(spectrum.width), len(filling.access.price)
    _gather(spectrum, radios, n_radios, bands, filling, start)
    if n_cells:
        _share_access(spectrum.cell_load_per_w, radios, n_radios, filling.access)
    infeasibility, work = 0.0, n_radios * (n_radios * len(spectrum.crosstalk) + 8.0 * n_cells)
    for sweep in range(sweeps):
        infeasibility = 0.0
        for radio in range(n_radios):
            level = _best_response(spectrum, radios, n_radios, bands[radio], filling, radio)
            infeasibility += FILLING.softness * (math.exp(level) if level < 0 else 1 + level)
        work += n_radios * (80 + n_bands * (50 + n_radios / 2))
        if sweep and infeasibility > give_up_at + FILLING.expected_gain * (sweeps - 1 - sweep) / sweep:
            break
    return Outcome(infeasibility, 0.0, 0.0, work)


@inlined
def keep_usage(radios: Radios, n_radios: int, usage: Usage, by_link: Usage) -> None:
    for band in range(len(usage.power_w)):
        for radio in range(n_radios):
            by_link.power_w[band, radios.link[radio]] = usage.power_w[band, radio]
            by_link.price_per_w[band, radios.link[radio]] = usage.price_per_w[band, radio]


@inlined
def _gather(
    spectrum: Spectrum, radios: Radios, n_radios: int, bands: Ints, filling: WaterFilling, start: Usage
) -> None:
    """Copy what the sweeps need from arrays by link into compact ones by radio."""
    for radio in range(n_radios):
        link = radios.link[radio]
        for band in range(len(spectrum.width)):
            is_open = bands[radio] >> band & 1
            filling.usage.power_w[band, radio] = start.power_w[band, link] * is_open
            filling.usage.price_per_w[band, radio] = start.price_per_w[band, link] * is_open
        for matrix in range(len(spectrum.crosstalk)):
            for other in range(n_radios):
                gain = spectrum.crosstalk[matrix, link, radios.link[other]]
                filling.crosstalk[matrix, radio, other] = filling.transposed[matrix, other, radio] = gain


@inlined
def _share_access(load_per_w: Floats, radios: Radios, n_radios: int, access: AccessShares) -> None:
    """Divide each cell's limit among the links, near to proportional fairness: a cell's price grows with its load."""
    cells = range(len(access.price))
    for cell in cells:
        access.price[cell] = access.load[cell] = 1
    for _ in range(FILLING.access_rounds):
        for cell in cells:
            access.price[cell] *= access.load[cell]
            access.load[cell] = 0
        for radio in range(n_radios):
            link, price = radios.link[radio], 1e-9
            for cell in cells:
                price += access.price[cell] * load_per_w[link, cell]
            access.most_w[radio] = 1 / price
            for cell in cells:
                access.load[cell] += load_per_w[link, cell] / price
    worst = 1e-9
    for cell in cells:
        worst = max(worst, access.load[cell])
    for radio in range(n_radios):
        access.most_w[radio] /= worst


@inlined
def _best_response(
    spectrum: Spectrum, radios: Radios, n_radios: int, open_bands: int, filling: WaterFilling, radio: int
) -> float:
    """Set one link's powers and prices, given those of the others. Returns its level."""
    link, usage, link_bands, bands = radios.link[radio], filling.usage, filling.link_bands, range(len(spectrum.width))
    total_width = 0.0
    for band in bands:
        total_width += spectrum.width[band]
    for band in bands:
        link_bands.floor[band], link_bands.most_nats[band], link_bands.w_per_sinr[band] = _CLOSED, 0.0, 1.0
        if open_bands >> band & 1:
            matrix, interference_w, price_per_w = min(band, len(spectrum.crosstalk) - 1), np.float32(0), np.float32(0)
            for other in range(n_radios):
                interference_w += filling.crosstalk[matrix, radio, other] * usage.power_w[band, other]
                price_per_w += filling.transposed[matrix, radio, other] * usage.price_per_w[band, other]
            w_per_sinr = (interference_w + spectrum.noise_w[band, link]) * spectrum.gap / spectrum.gain[band, link]
            even_w = spectrum.link_power_w[link] / total_width
            most_w = FILLING.most_even_shares * even_w
            if spectrum.is_access[band]:
                most_w = min(most_w, filling.access.most_w[radio])
            link_bands.floor[band] = math.log((price_per_w + FILLING.own_power_price / even_w) * w_per_sinr)
            link_bands.most_nats[band] = min(math.log(1 + most_w / w_per_sinr), spectrum.max_nats)
            link_bands.w_per_sinr[band] = w_per_sinr
    need_nats = radios.need_mbps[radio] * spectrum.nats_per_mbps
    wanted_level = _water_level(spectrum.width, link_bands, need_nats, total_width * FILLING.softness)
    level = min(wanted_level, FILLING.max_level)
    for band in bands:
        nats = filling.nats[band, radio] = max(0.0, min(level - link_bands.floor[band], link_bands.most_nats[band]))
        sinr = math.exp(nats) - 1
        usage.power_w[band, radio] = sinr * link_bands.w_per_sinr[band]
        usage.price_per_w[band, radio] = 0
        if nats > 0:
            # At the radio's top rate, interference costs the link only the power to make up for it.
            log_worth = link_bands.floor[band] + nats if nats >= spectrum.max_nats else level
            interference_noise_w = link_bands.w_per_sinr[band] * spectrum.gain[band, link] / spectrum.gap
            usage.price_per_w[band, radio] = math.exp(log_worth) * sinr / (1 + sinr) / interference_noise_w
    return wanted_level


@inlined
def _water_level(width: Floats, link_bands: LinkBands, need_nats: float, softness: float) -> float:
    """The level at which the rate is the need less `softness` times the level: Newton's method, kept in a bracket."""
    low, high, level = -40.0, need_nats / softness, 0.0
    for _ in range(FILLING.newton_steps):
        surplus, slope = softness * level - need_nats, softness
        for band in range(len(width)):
            depth = level - link_bands.floor[band]
            surplus += width[band] * max(0.0, min(depth, link_bands.most_nats[band]))
            slope += width[band] * (0 < depth < link_bands.most_nats[band])
        if abs(surplus) < 1e-4:
            break
        low, high = (low, level) if surplus > 0 else (level, high)
        level -= surplus / slope
        if not low <= level <= high:
            level = (low + high) / 2
    return level


@kernel
def set_targets(spectrum: Spectrum, radios: Radios, n_radios: int, filling: WaterFilling, target: Floats) -> bool:
    """Shift each link's `nats` to carry its load exactly, and set its SINR targets. False if a link cannot carry it."""
    nats, link_bands, bands = filling.nats, filling.link_bands, range(len(spectrum.width))
    for radio in range(n_radios):
        need_nats = radios.need_mbps[radio] * spectrum.nats_per_mbps
        for band in bands:
            link_bands.floor[band] = -nats[band, radio] if nats[band, radio] > 0 else _CLOSED
            link_bands.most_nats[band] = nats[band, radio] if spectrum.is_access[band] else spectrum.max_nats
        # With next to no softness, and aimed above the need by more than Newton's method may miss it.
        shift = _water_level(spectrum.width, link_bands, need_nats + 2e-4, 1e-6)
        missing_nats, granted_nats = need_nats, link_bands.granted_nats
        for band in bands:
            nats[band, radio] = max(0.0, min(shift - link_bands.floor[band], link_bands.most_nats[band]))
            granted_nats[band] = _round_down(spectrum.step_nats, nats[band, radio])
            missing_nats -= spectrum.width[band] * granted_nats[band]
        while missing_nats > 1e-9 and len(spectrum.step_nats):
            added_nats = _step_up(spectrum, granted_nats, nats, radio)
            if added_nats == 0:
                break
            missing_nats -= added_nats
        if missing_nats > 1e-9:
            return False
        for band in bands:
            target[band, radio] = sinr_for_nats(spectrum, granted_nats[band]) if granted_nats[band] > 0 else 0.0
    return True


@inlined
def _round_down(steps_nats: Floats, nats: float) -> float:
    reached = 0.0
    for step_nats in steps_nats:
        if step_nats <= nats:
            reached = step_nats
    return reached if len(steps_nats) else nats


@inlined
def _step_up(spectrum: Spectrum, granted_nats: Floats, wanted_nats: Floats, radio: int) -> float:
    """Raise the band whose next MCS step lies least above its wanted rate. Returns the nats gained."""
    chosen, chosen_nats, least = -1, 0.0, math.inf
    for band in range(len(spectrum.width)):
        for step_nats in spectrum.step_nats:
            beyond = step_nats - wanted_nats[band, radio]
            if wanted_nats[band, radio] > 0 and step_nats > granted_nats[band] and beyond < least:
                chosen, chosen_nats, least = band, step_nats, beyond
    if chosen < 0:
        return 0.0
    gained = spectrum.width[chosen] * (chosen_nats - granted_nats[chosen])
    granted_nats[chosen] = chosen_nats
    return float(gained)
