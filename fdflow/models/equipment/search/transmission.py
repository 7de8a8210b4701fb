"""The links that are on the air, what each receiver hears, and the powers that follow.

A receiver's *load* is the SINR that it needs over the SINR that it has, so it works up to a load of 1.
"""

import math

from fdflow.core.jit import Record, inlined, kernel, pick, uniform
from fdflow.models.equipment.search.records import NONE, Graph, OnAir, Radios

# The rows of `OnAir.now`. HEARD, SENT and WEIGHT have a row for each phase.
HEARD, SENT, WEIGHT, LOAD, POWER_DBM, NEED, IS_ON, SENDS, BOOST_DB = 0, 2, 4, 6, 7, 8, 9, 10, 11
N_AIR_ROWS = 12

LEAST_DBM = -250
ROUNDING_MBPS = 1e-6
IDLE_MBPS = ROUNDING_MBPS / 2  # keeps a link on the air, and asks for no SINR
CHANGE_DB = 30  # a unit that leaves its old power counts as boosted by this much more
_ONE_DB_LESS = 10**-0.1
_PATIENCE = 4  # steps of power control without a gain
_RETRY_SHARE = 0.2  # of the moves try more power for a receiver that has failed for a while
_LEAST_SHORTFALL_DB = 0.5  # counted for any receiver that fails, so that many small shortfalls are no bargain


@inlined
def rough_db(ratio: float) -> float:
    """Close to decibels near a ratio of 1 and above them beyond, without the cost of a logarithm."""
    return 17.4 * (math.sqrt(math.sqrt(ratio)) - 1)


@inlined
def shortfall_db(load: float) -> float:
    return _LEAST_SHORTFALL_DB + rough_db(load) if load > 1 else 0.0


@inlined
def radio_mbps(graph: Graph, arc: int) -> float:
    """What the radio must carry beside the wire."""
    mbps = graph.arcs[arc].load_mbps - graph.arcs[arc].wired_mbps - ROUNDING_MBPS
    return float(max(mbps, graph.links[arc >> 1].least_mbps))


@inlined
def stretched_mbps(mode: Record, first_mbps: float, second_mbps: float) -> float:
    """The rate that a mode must have in its longer phase, to carry so much from a link's first and second end."""
    return float(max(first_mbps * mode.first_stretch, second_mbps * mode.second_stretch))


@inlined
def needed_step(radios: Radios, mode: int, side: int, mbps: float) -> tuple[float, int]:
    """The SINR and the most power of the lowest step that carries so much from that side. The mode must have one."""
    about, step = radios.modes[mode], 0
    stretched = mbps * (about.second_stretch if side else about.first_stretch)
    while step + 1 < about.n_steps and radios.step_mbps[mode, step] < stretched:
        step += 1
    return float(radios.step_sinr[mode, step]) if mbps > IDLE_MBPS else 0.0, int(radios.step_dbm[mode, step])


@inlined
def _most_dbm(graph: Graph, radios: Radios, air: OnAir, sender: int) -> int:
    link, side = air.ends[sender].link, sender & 1
    return needed_step(radios, graph.links[link].mode, side, radio_mbps(graph, 2 * link + side))[1]


@inlined
def _may_rise(graph: Graph, radios: Radios, air: OnAir, sender: int) -> bool:
    return bool(air.now[POWER_DBM, sender] < _most_dbm(graph, radios, air, sender))


@kernel
def take_off_air(graph: Graph, radios: Radios, air: OnAir, link: int) -> None:
    record, now = graph.links[link], air.now
    for end in (2 * record.slot, 2 * record.slot + 1):
        graph.arcs[2 * link + (end & 1)].power_dbm = int(now[POWER_DBM, end])
        _send(air, graph.tally[0].n_ends, end, 0.0)
        now[WEIGHT, end] = now[WEIGHT + 1, end] = now[NEED, end] = now[IS_ON, end] = now[BOOST_DB, end] = 0.0
    _use_spectrum(graph, radios, air, record.channel, -1)
    record.slot = NONE


@kernel
def put_on_air(graph: Graph, radios: Radios, air: OnAir, link: int) -> bool:
    """With the setting and the powers that its records hold. False if there is no free slot."""
    record, now, tally = graph.links[link], air.now, graph.tally[0]
    first = 0
    while first < len(air.ends) and (now[IS_ON, first] > 0 or air.kept[IS_ON, first] > 0):
        first += 2
    if first == len(air.ends):
        return False
    record.slot, tally.n_ends = first >> 1, max(tally.n_ends, first + 2)
    mode = radios.modes[record.mode]
    for side in (0, 1):
        end, about = first + side, air.ends[first + side]
        about.link, about.site = link, record.second if side else record.first
        about.band, about.column, about.channel = mode.band, radios.column[link, mode.antenna] + side, record.channel
        about.leak_gain, about.least_dbm = mode.leak_gain, mode.least_dbm
        old_dbm = graph.arcs[2 * link + side].old_dbm
        about.has_old_power = record.channel == record.old_channel and old_dbm >= mode.least_dbm
        if about.has_old_power:
            about.least_dbm = old_dbm
        now[SENDS, end] = 3 if mode.is_full_duplex else 1 << (record.phase ^ side)
        now[SENT, end] = now[SENT + 1, end] = 0.0
        now[IS_ON, end] = 1.0
    for side in (0, 1):
        _couple(radios, air, tally.n_ends, first + side, mode.noise_mw)
    for side in (0, 1):
        most_dbm = _set_need(graph, radios, air, link, side)
        power_dbm = max(graph.arcs[2 * link + side].power_dbm, air.ends[first + side].least_dbm)
        set_power(radios, air, tally.n_ends, first + side, min(power_dbm, most_dbm))
    _use_spectrum(graph, radios, air, record.channel, 1)
    return True


@inlined
def _couple(radios: Radios, air: OnAir, n_ends: int, end: int, noise_mw: float) -> None:
    """Fills the end's row and column of `gain`, and works out what it hears."""
    about, now = air.ends[end], air.now
    band = radios.bands[about.band]
    row = band.table_start + about.column * band.n_end_antennas
    end_antenna, channel = band.first_end_antenna + about.column, about.channel - band.first_channel
    first_mw = noise_mw + radios.far_mw[end_antenna, channel, 0]
    second_mw = noise_mw + radios.far_mw[end_antenna, channel, 1]
    for other in range(n_ends):
        there = air.ends[other]
        if there.band != about.band or other == end ^ 1:
            air.gain[end, other] = air.gain[other, end] = 0.0
            continue
        outward = inward = radios.table[row + there.column]
        if there.site == about.site:
            outward, inward = there.leak_gain, about.leak_gain
        air.gain[end, other] = outward * radios.overlap[about.channel, there.channel]
        air.gain[other, end] = inward * radios.overlap[there.channel, about.channel]
        first_mw += air.gain[other, end] * now[SENT, other]
        second_mw += air.gain[other, end] * now[SENT + 1, other]
    now[HEARD, end], now[HEARD + 1, end] = first_mw, second_mw


@inlined
def _use_spectrum(graph: Graph, radios: Radios, air: OnAir, channel: int, change: int) -> None:
    for piece in range(radios.channels[channel].first_piece, radios.channels[channel].end_piece):
        was_used = air.piece_users[0, piece] > 0
        air.piece_users[0, piece] += change
        graph.tally[0].cost += radios.piece_price[piece] * (int(air.piece_users[0, piece] > 0) - int(was_used))


@inlined
def set_needs(graph: Graph, radios: Radios, air: OnAir, link: int) -> None:
    """For a link that is on the air, from its loads. A sender that is too loud for its new step is turned down."""
    for side in (0, 1):
        sender, most_dbm = 2 * graph.links[link].slot + side, _set_need(graph, radios, air, link, side)
        if air.now[POWER_DBM, sender] > most_dbm:
            set_power(radios, air, graph.tally[0].n_ends, sender, most_dbm)
        _weigh(air, sender)


@inlined
def _set_need(graph: Graph, radios: Radios, air: OnAir, link: int, side: int) -> int:
    """Of the receiver of what that side sends. Returns the most power at which the sender can use its step."""
    record = graph.links[link]
    sinr, most_dbm = needed_step(radios, record.mode, side, radio_mbps(graph, 2 * link + side))
    air.now[NEED, (2 * record.slot + side) ^ 1] = sinr / radios.gain[link, radios.modes[record.mode].radio]
    return most_dbm


@inlined
def _weigh(air: OnAir, sender: int) -> None:
    """A receiver's weight in each phase turns what it hears into its load."""
    for phase in (0, 1):
        sent_mw = air.now[SENT + phase, sender]
        air.now[WEIGHT + phase, sender ^ 1] = air.now[NEED, sender ^ 1] / sent_mw if sent_mw > 0 else 0.0


@inlined
def _send(air: OnAir, n_ends: int, end: int, power_mw: float) -> None:
    for phase in range(2):
        if int(air.now[SENDS, end]) >> phase & 1:
            change_mw = power_mw - air.now[SENT + phase, end]
            air.now[SENT + phase, end] = power_mw
            heard, gain = air.now[HEARD + phase], air.gain[end]
            for other in range(n_ends):
                heard[other] += change_mw * gain[other]


@kernel
def set_power(radios: Radios, air: OnAir, n_ends: int, end: int, power_dbm: int) -> None:
    boost_db = power_dbm - air.ends[end].least_dbm
    is_changed = air.ends[end].has_old_power and boost_db != 0
    air.now[POWER_DBM, end], air.now[BOOST_DB, end] = power_dbm, CHANGE_DB + abs(boost_db) if is_changed else boost_db
    _send(air, n_ends, end, radios.mw_of_dbm[power_dbm - LEAST_DBM])
    _weigh(air, end)


@kernel
def measure(graph: Graph, air: OnAir, weights: Record) -> float:
    """Fills in every load, and returns the energy of the air."""
    now, tally = air.now, graph.tally[0]
    load, boost_db, first_sent, second_sent = now[LOAD], now[BOOST_DB], now[SENT], now[SENT + 1]
    first_weight, second_weight, first_heard, second_heard = now[WEIGHT], now[WEIGHT + 1], now[HEARD], now[HEARD + 1]
    load_penalty = over = 0.0
    per_load, per_mw, per_power_db = weights.per_load, weights.per_mw, weights.per_power_db
    for end in range(tally.n_ends):
        first, second = first_weight[end] * first_heard[end], second_weight[end] * second_heard[end]
        worst = first if first > second else second
        load[end] = worst
        bearable = worst if worst < 1.0 else 1.0
        over += worst - bearable
        sent_mw = first_sent[end] if first_sent[end] > second_sent[end] else second_sent[end]
        load_penalty += per_load * bearable + per_mw * sent_mw + per_power_db * boost_db[end]
    total_db = 0.0
    for end in range(tally.n_ends if over > 0 else 0):
        if load[end] > 1:
            total_db += graph.urgency[air.ends[end].link] * shortfall_db(load[end])
    tally.shortfall_db, tally.load_penalty = total_db, load_penalty
    return float(load_penalty + weights.per_db * total_db)


@kernel
def control_power(graph: Graph, radios: Radios, air: OnAir, weights: Record, lowers: bool) -> None:
    """Lowers what is too loud. Then raises, worst first, for receivers that the move has made fail, as far as pays."""
    now, n_ends = air.now, graph.tally[0].n_ends
    energy, has_changed = measure(graph, air, weights), False
    for end in range(n_ends if lowers else 0):
        load, sender = now[LOAD, end], end ^ 1
        if load < _ONE_DB_LESS and now[POWER_DBM, sender] > air.ends[sender].least_dbm and now[IS_ON, end] > 0:
            wanted_dbm = now[POWER_DBM, sender] + math.ceil(10 * math.log10(max(load, 1e-30)))
            set_power(radios, air, n_ends, sender, max(int(wanted_dbm), air.ends[sender].least_dbm))
            has_changed = True
    if has_changed:
        energy = measure(graph, air, weights)
    n_steps = best_steps = 0
    n_failing = graph.counts[0].n_failing
    retried = air.failing[pick(graph.rng, n_failing)] if n_failing and uniform(graph.rng) < _RETRY_SHARE else NONE
    for _ in range(len(air.raised)):
        if graph.tally[0].shortfall_db == 0 or n_steps == best_steps + _PATIENCE:
            break
        sender, load = _neediest(graph, radios, air, retried)
        if sender == NONE:
            break
        air.raised[n_steps, 0], air.raised[n_steps, 1] = sender, int(now[POWER_DBM, sender])
        wanted_dbm = now[POWER_DBM, sender] + math.ceil(10 * math.log10(load))
        set_power(radios, air, n_ends, sender, min(int(wanted_dbm), _most_dbm(graph, radios, air, sender)))
        n_steps += 1
        after = measure(graph, air, weights)
        if after < energy:
            energy, best_steps = after, n_steps
    for step in range(n_steps - 1, best_steps - 1, -1):
        set_power(radios, air, n_ends, air.raised[step, 0], air.raised[step, 1])
    if n_steps > best_steps:
        measure(graph, air, weights)


@inlined
def _neediest(graph: Graph, radios: Radios, air: OnAir, retried: int) -> tuple[int, float]:
    """A receiver that fails just as it did before the move was found not to be worth more power, unless `retried`."""
    sender, most_load = NONE, 1.0
    for end in range(graph.tally[0].n_ends):
        load = air.now[LOAD, end]
        is_as_before = end != retried and air.kept[LOAD, end] > 1 and abs(load - air.kept[LOAD, end]) < 0.02 * load
        if load > most_load and not is_as_before and _may_rise(graph, radios, air, end ^ 1):
            sender, most_load = end ^ 1, load
    return sender, most_load


@kernel
def keep_air(graph: Graph, air: OnAir) -> None:
    tally, counts = graph.tally[0], graph.counts[0]
    _copy(air, max(tally.n_ends, graph.tally[1].n_ends), 0)
    while tally.n_ends and air.now[IS_ON, tally.n_ends - 1] == 0:
        tally.n_ends -= 2
    counts.n_failing = 0
    for end in range(tally.n_ends if tally.shortfall_db > 0 else 0):
        if air.now[LOAD, end] > 1:
            air.failing[counts.n_failing] = end
            counts.n_failing += 1


@kernel
def undo_air(graph: Graph, air: OnAir) -> None:
    _copy(air, graph.tally[0].n_ends, 1)


@inlined
def _copy(air: OnAir, n_ends: int, source: int) -> None:
    """From the trial to what is kept, or with `source` 1 back."""
    origin, target = (air.kept, air.now) if source else (air.now, air.kept)
    for row in range(len(origin)):
        here, there = origin[row], target[row]
        for end in range(n_ends):
            there[end] = here[end]
    for piece in range(air.piece_users.shape[1]):
        air.piece_users[1 - source, piece] = air.piece_users[source, piece]
