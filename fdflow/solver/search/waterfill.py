"""Uneven use of the bands, by priced water-filling.

Each link in turn buys rate where a watt is cheapest, and a watt's price includes the harm that it does to the other
receivers. A link's urgency, the log of its water level, is its shortfall divided by `_SOFTNESS`: a link that is short
outbids the others, and one with room to spare gives way. The result only proposes targets; `meet_targets` judges them.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Floats
from fdflow.solver.jit import inlined, kernel
from fdflow.solver.search.spectrum import Spectrum
from fdflow.solver.search.targets import Air, Outcome, sinr_for
from fdflow.solver.search.traffic import Traffic

_SOFTNESS = 0.25  # nats per subchannel
_MAX_URGENCY = 6.0
_NO_BAND = 1e3


class Market(NamedTuple):
    kept: Floats  # (2, band, link): power and harm when each link was last part of an accepted state
    bids: Floats  # (2, band, slot) float32: power, and the harm that a watt of interference does to the link
    coupling: Floats  # (2, matrix, slot, slot) float32: Γ and its transpose
    access_w: Floats  # (slot,) the most that a link may send on an access subchannel
    cell_price: Floats  # (2, cell): price and load
    nats: Floats  # (band, slot)
    floor: Floats  # (3, band): the urgency at which a band comes into use, the most nats in it, and watts per SINR


def new_market(spectrum: Spectrum, traffic: Traffic) -> Market:
    (n_bands, n_links), n_slots = spectrum.gain.shape, len(traffic.links) * spectrum.waterfills
    return Market(
        kept=np.zeros((2, n_bands, n_links)),
        bids=np.zeros((2, n_bands, n_slots), np.float32),
        coupling=np.zeros((2, len(spectrum.crosstalk), n_slots, n_slots), np.float32),
        access_w=np.zeros(n_slots),
        cell_price=np.zeros((2, spectrum.cell_load_per_w.shape[1])),
        nats=np.zeros((n_bands, n_slots)),
        floor=np.zeros((3, n_bands)),
    )


@kernel
def trade(
    spectrum: Spectrum, traffic: Traffic, air: Air, market: Market, n_slots: int, sweeps: int, max_strain: float
) -> Outcome:
    """Sweep over the links, starting from their kept bids. The strain is smooth, and above zero even in a plan."""
    n_bands = len(spectrum.width)
    _open_market(spectrum, traffic, air, market, n_slots)
    strain, work = 0.0, n_slots * (n_slots * len(spectrum.crosstalk) + 8.0 * market.cell_price.shape[1])
    for sweep in range(sweeps):
        strain = 0.0
        for slot in range(n_slots):
            urgency = _bid(spectrum, traffic, air, market, n_slots, slot)
            strain += _SOFTNESS * (math.exp(urgency) if urgency < 0 else 1 + urgency)
        work += n_slots * (80 + n_bands * (50 + n_slots / 2))
        if sweep and strain > max_strain + 4.0 * (sweeps - 1 - sweep) / sweep:
            break
    return Outcome(strain, 0.0, 0.0, work)


@inlined
def keep_bids(traffic: Traffic, market: Market, n_slots: int) -> None:
    for kind in range(2):
        for band in range(market.kept.shape[1]):
            for slot in range(n_slots):
                market.kept[kind, band, traffic.links[slot]] = market.bids[kind, band, slot]


@inlined
def _open_market(spectrum: Spectrum, traffic: Traffic, air: Air, market: Market, n_slots: int) -> None:
    for slot in range(n_slots):
        link = traffic.links[slot]
        for band in range(len(spectrum.width)):
            for kind in range(2):
                market.bids[kind, band, slot] = market.kept[kind, band, link] * (air.bands[slot] >> band & 1)
        for matrix in range(len(spectrum.crosstalk)):
            for other in range(n_slots):
                gain = spectrum.crosstalk[matrix, link, traffic.links[other]]
                market.coupling[0, matrix, slot, other] = market.coupling[1, matrix, other, slot] = gain
    if market.cell_price.shape[1]:
        _share_access(spectrum, traffic, market, n_slots)


@inlined
def _share_access(spectrum: Spectrum, traffic: Traffic, market: Market, n_slots: int) -> None:
    """Divide each cell's limit among the links, near to proportional fairness."""
    prices, load_per_w, cells = market.cell_price, spectrum.cell_load_per_w, range(market.cell_price.shape[1])
    for cell in cells:
        prices[0, cell] = prices[1, cell] = 1
    for _ in range(4):
        for cell in cells:
            prices[0, cell] *= prices[1, cell]
            prices[1, cell] = 0
        for slot in range(n_slots):
            link, price = traffic.links[slot], 1e-9
            for cell in cells:
                price += prices[0, cell] * load_per_w[link, cell]
            market.access_w[slot] = 1 / price
            for cell in cells:
                prices[1, cell] += load_per_w[link, cell] / price
    worst = 1e-9
    for cell in cells:
        worst = max(worst, prices[1, cell])
    for slot in range(n_slots):
        market.access_w[slot] /= worst


@inlined
def _bid(spectrum: Spectrum, traffic: Traffic, air: Air, market: Market, n_slots: int, slot: int) -> float:
    """One link's best reply to the others. Returns its urgency."""
    link, floor, bands = traffic.links[slot], market.floor, range(len(spectrum.width))
    total_width = 0.0
    for band in bands:
        total_width += spectrum.width[band]
    for band in bands:
        floor[0, band], floor[1, band], floor[2, band] = _NO_BAND, 0.0, 1.0
        if air.bands[slot] >> band & 1:
            matrix, heard_w, harm = min(band, len(spectrum.crosstalk) - 1), np.float32(0), np.float32(0)
            for other in range(n_slots):
                heard_w += market.coupling[0, matrix, slot, other] * market.bids[0, band, other]
                harm += market.coupling[1, matrix, slot, other] * market.bids[1, band, other]
            w_per_sinr = (heard_w + spectrum.noise_w[band, link]) * spectrum.gap / spectrum.gain[band, link]
            most_w = spectrum.link_power_w[link] / total_width
            floor[0, band], floor[2, band] = math.log((harm + 10 / most_w) * w_per_sinr), w_per_sinr
            most_w = min(2 * most_w, market.access_w[slot]) if spectrum.is_access[band] else 2 * most_w
            floor[1, band] = min(math.log(1 + most_w / w_per_sinr), spectrum.max_nats)
    urgency = _water_level(spectrum, floor, traffic.need_mbps[slot] * spectrum.nats_per_mbps, total_width * _SOFTNESS)
    level = min(urgency, _MAX_URGENCY)
    for band in bands:
        nats = market.nats[band, slot] = max(0.0, min(level - floor[0, band], floor[1, band]))
        sinr = math.exp(nats) - 1
        market.bids[0, band, slot] = sinr * floor[2, band]
        market.bids[1, band, slot] = 0
        if nats > 0:
            # At the radio's top rate, interference costs the link only the power to make up for it.
            worth = floor[0, band] + nats if nats >= spectrum.max_nats else level
            disturbance_w = floor[2, band] * spectrum.gain[band, link] / spectrum.gap
            market.bids[1, band, slot] = math.exp(worth) * sinr / (1 + sinr) / disturbance_w
    return urgency


@inlined
def _water_level(spectrum: Spectrum, floor: Floats, need_nats: float, give: float) -> float:
    """The level at which the rate plus `give` times the level meets the need: Newton's method, kept in a bracket."""
    low, high, level = -40.0, need_nats / give, 0.0
    for _ in range(12):
        surplus, slope = give * level - need_nats, give
        for band in range(len(spectrum.width)):
            depth = level - floor[0, band]
            surplus += spectrum.width[band] * max(0.0, min(depth, floor[1, band]))
            slope += spectrum.width[band] * (0 < depth < floor[1, band])
        if abs(surplus) < 1e-4:
            break
        low, high = (low, level) if surplus > 0 else (level, high)
        level -= surplus / slope
        if not low <= level <= high:
            level = (low + high) / 2
    return level


@kernel
def settle(spectrum: Spectrum, traffic: Traffic, air: Air, market: Market, n_slots: int) -> bool:
    """Turn the rates into targets that carry each load exactly. False if a link cannot carry its load."""
    bands, nats = range(len(spectrum.width)), market.nats
    for slot in range(n_slots):
        need_nats = traffic.need_mbps[slot] * spectrum.nats_per_mbps
        for band in bands:
            market.floor[0, band] = -nats[band, slot] if nats[band, slot] > 0 else _NO_BAND
            market.floor[1, band] = nats[band, slot] if spectrum.is_access[band] else spectrum.max_nats
        shift = _water_level(spectrum, market.floor, need_nats + 2e-4, 1e-6)
        missing = need_nats
        for band in bands:
            nats[band, slot] = max(0.0, min(shift - market.floor[0, band], market.floor[1, band]))
            air.target[band, slot] = _round_down(spectrum, nats[band, slot])
            missing -= spectrum.width[band] * air.target[band, slot]
        while missing > 1e-9 and len(spectrum.step_nats):
            added = _step_up(spectrum, air, nats, slot)
            if added == 0:
                break
            missing -= added
        if missing > 1e-9:
            return False
        for band in bands:
            if air.target[band, slot] > 0:
                air.target[band, slot] = sinr_for(spectrum, air.target[band, slot])
    return True


@inlined
def _round_down(spectrum: Spectrum, nats: float) -> float:
    reached = 0.0
    for step_nats in spectrum.step_nats:
        if step_nats <= nats:
            reached = step_nats
    return reached if len(spectrum.step_nats) else nats


@inlined
def _step_up(spectrum: Spectrum, air: Air, wanted_nats: Floats, slot: int) -> float:
    """Raise the band whose next step lies least above its wanted rate. Returns the nats gained."""
    chosen, chosen_nats, least = -1, 0.0, math.inf
    for band in range(len(spectrum.width)):
        for step_nats in spectrum.step_nats:
            beyond = step_nats - wanted_nats[band, slot]
            if wanted_nats[band, slot] > 0 and step_nats > air.target[band, slot] and beyond < least:
                chosen, chosen_nats, least = band, step_nats, beyond
    if chosen < 0:
        return 0.0
    gained = spectrum.width[chosen] * (chosen_nats - air.target[chosen, slot])
    air.target[chosen, slot] = chosen_nats
    return float(gained)
