"""Choosing a link's radio, channel, phase and powers: the setting that hears and harms least for its price."""

import math

from fdflow.core.jit import Record, inlined, kernel, uniform
from fdflow.models.equipment.search import transmission
from fdflow.models.equipment.search.records import FULL_DUPLEX, NONE, Graph, OnAir, Radios
from fdflow.models.equipment.search.transmission import (
    HEARD,
    IS_ON,
    LEAST_DBM,
    SENT,
    WEIGHT,
    radio_mbps,
    stretched_mbps,
)

# A bin holds, for each end of the link and each phase: the power that it would hear from other sites, the power that
# is sent at its own site, and the harm that a milliwatt from it would do. The last bin is for one channel's sums.
_FAR, _NEAR, _HARM, _PER_SIDE = 0, 2, 4, 6
_SLACK = 0.25  # a receiver's harm is its added load over the room that it has, plus this


@inlined
def carries(radios: Radios, link: int, mode: int, first_mbps: float, second_mbps: float) -> bool:
    """Whether the mode could carry so much from the link's first and second end, alone on the air."""
    return bool(radios.most_mbps[link, mode] >= stretched_mbps(radios.modes[mode], first_mbps, second_mbps))


@inlined
def least_price(graph: Graph, radios: Radios, link: int) -> float:
    return price_for(radios, link, radio_mbps(graph, 2 * link), radio_mbps(graph, 2 * link + 1))


@inlined
def price_for(radios: Radios, link: int, first_mbps: float, second_mbps: float) -> float:
    """Of the cheapest radio that `carries` so much; infinite if none does."""
    needs_radio = max(first_mbps, second_mbps) > 0
    price = math.inf if needs_radio else 0.0
    for mode in range(len(radios.modes) if needs_radio else 0):
        if carries(radios, link, mode, first_mbps, second_mbps):
            radio = radios.modes[mode].radio
            price = min(price, radios.price[link, radio] + steer(radios, link, radio, max(first_mbps, second_mbps)))
    return price


@inlined
def steer(radios: Radios, link: int, radio: int, mbps: float) -> float:
    """Traffic has a price on each link that it takes, and so for each hop."""
    steering = radios.steering[0]
    untidy = steering.per_m * radios.length_m[link] + steering.per_mbps * mbps
    return float(untidy + steering.deterrence * radios.deterrent[link, radio])


@inlined
def retune_price(link: Record, mode: Record, channel: int, phase: int) -> float:
    keeps_channel = link.old_channel == NONE or link.old_channel == channel
    keeps_phase = link.old_phase == NONE or link.old_phase == (FULL_DUPLEX if mode.is_full_duplex else phase)
    return 0.0 if keeps_channel and keeps_phase else float(link.per_retune)


@kernel
def choose_setting(graph: Graph, radios: Radios, air: OnAir, weights: Record, link: int) -> bool:
    """Writes it into the records of the link, which is off the air. False if no channel is open to it."""
    record, best, scanned = graph.links[link], math.inf, NONE
    first_mbps, second_mbps = radio_mbps(graph, 2 * link), radio_mbps(graph, 2 * link + 1)
    powers_mw, most_dbm = (0.0, 0.0), (0, 0)
    for index in range(len(radios.modes)):
        mode = radios.modes[index]
        price = radios.price[link, mode.radio] + steer(radios, link, mode.radio, max(first_mbps, second_mbps))
        if price >= best or not carries(radios, link, index, first_mbps, second_mbps):
            continue
        if mode.antenna != scanned:
            _scan(graph, radios, air, link, mode)
            scanned = mode.antenna
        gain = radios.gain[link, mode.radio]
        first_sinr, first_dbm = transmission.needed_step(radios, index, 0, first_mbps)
        second_sinr, second_dbm = transmission.needed_step(radios, index, 1, second_mbps)
        first_need, second_need = first_sinr / gain, second_sinr / gain
        for channel in range(mode.first_channel, mode.end_channel):
            fixed = price + _opening_price(radios, air, channel)
            if fixed >= best:
                continue
            _sum_bins(radios, air, link, mode, channel)
            for phase in range(mode.first_phase, mode.end_phase):
                first_score, first_mw = _score_arc(radios, air, weights, mode, 0, phase, first_need, first_dbm)
                second_score, second_mw = _score_arc(radios, air, weights, mode, 1, 1 - phase, second_need, second_dbm)
                score = fixed + (first_score + second_score) * (0.6 + 0.8 * uniform(graph.rng))
                score += retune_price(record, mode, channel, phase)
                if score < best:
                    best, powers_mw, most_dbm = score, (first_mw, second_mw), (first_dbm, second_dbm)
                    record.mode, record.channel, record.phase = index, channel, phase
    if best == math.inf:
        return False
    for side in range(2):
        graph.arcs[2 * link + side].power_dbm = min(math.ceil(10 * math.log10(powers_mw[side]) - 1e-9), most_dbm[side])
    return True


@inlined
def _opening_price(radios: Radios, air: OnAir, channel: int) -> float:
    price = 0.0 if radios.channels[channel].is_open else math.inf
    for piece in range(radios.channels[channel].first_piece, radios.channels[channel].end_piece):
        if air.piece_users[0, piece] == 0:
            price += radios.piece_price[piece]
    return price


@inlined
def _scan(graph: Graph, radios: Radios, air: OnAir, link: int, mode: Record) -> None:
    """One pass over the band's ends, binned by their channels."""
    record, band, now, bins = graph.links[link], radios.bands[mode.band], air.now, air.bins
    for channel in range(band.first_channel, band.end_channel):
        for entry in range(2 * _PER_SIDE):
            bins[channel, entry] = 0.0
    row = band.table_start + radios.column[link, mode.antenna] * band.n_end_antennas
    for end in range(graph.tally[0].n_ends):
        there = air.ends[end]
        if there.band != mode.band or now[IS_ON, end] == 0:
            continue
        first_harm = now[WEIGHT, end] / (max(1 - now[WEIGHT, end] * now[HEARD, end], 0.0) + _SLACK)
        second_harm = now[WEIGHT + 1, end] / (max(1 - now[WEIGHT + 1, end] * now[HEARD + 1, end], 0.0) + _SLACK)
        for side, site in ((0, record.first), (1, record.second)):
            outward = inward = float(radios.table[row + side * band.n_end_antennas + there.column])
            heard = side * _PER_SIDE + _FAR
            if there.site == site:
                outward, inward, heard = there.leak_gain, 1.0, side * _PER_SIDE + _NEAR
            bins[there.channel, heard] += inward * now[SENT, end]
            bins[there.channel, heard + 1] += inward * now[SENT + 1, end]
            bins[there.channel, side * _PER_SIDE + _HARM] += outward * first_harm
            bins[there.channel, side * _PER_SIDE + _HARM + 1] += outward * second_harm


@inlined
def _sum_bins(radios: Radios, air: OnAir, link: int, mode: Record, channel: int) -> None:
    """Into the last bin: all that each end would hear on this channel, under _FAR, and its harm."""
    band, bins = radios.bands[mode.band], air.bins
    end_antenna = band.first_end_antenna + radios.column[link, mode.antenna]
    for side in (0, 1):
        for phase in (0, 1):
            entry = side * _PER_SIDE + phase
            heard_mw = mode.noise_mw + radios.far_mw[end_antenna + side, channel - band.first_channel, phase]
            harm = 0.0
            for other in range(band.first_channel, band.end_channel):
                sent_mw = bins[other, entry + _FAR] + mode.leak_gain * bins[other, entry + _NEAR]
                heard_mw += radios.overlap[other, channel] * sent_mw
                harm += radios.overlap[channel, other] * bins[other, entry + _HARM]
            bins[len(bins) - 1, entry + _FAR], bins[len(bins) - 1, entry + _HARM] = heard_mw, harm


@inlined
def _score_arc(
    radios: Radios, air: OnAir, weights: Record, mode: Record, side: int, phase: int, need: float, most_dbm: int
) -> tuple[float, float]:
    """An estimate of the energy that one arc would add, and the power that it would send."""
    sums, sender, receiver = air.bins[len(air.bins) - 1], side * _PER_SIDE, (1 - side) * _PER_SIDE
    heard_mw, harm = sums[receiver + _FAR + phase], sums[sender + _HARM + phase]
    if mode.is_full_duplex:
        heard_mw = max(heard_mw, sums[receiver + _FAR + 1 - phase])
        harm += sums[sender + _HARM + 1 - phase]
    least_mw, most_mw = radios.mw_of_dbm[mode.least_dbm - LEAST_DBM], radios.mw_of_dbm[most_dbm - LEAST_DBM]
    power_mw = min(max(need * heard_mw, least_mw), most_mw)
    load = need * heard_mw / power_mw
    harm_db = transmission.rough_db(1 + harm * power_mw)
    score = weights.per_db * (transmission.shortfall_db(load) + weights.harm * harm_db)
    score += weights.per_load * min(load, 1.0) + weights.per_power_db * transmission.rough_db(power_mw / least_mw)
    return score + weights.per_mw * power_mw, power_mw
