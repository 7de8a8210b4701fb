"""The most that the feeders in one slot can be worth, and prices for their arcs that make all slots worth least."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import entry_point, kernel

LEVELS = 512  # in which a slot's air is counted, rounded down
_FIRST_STEP, _LAST_STEP = 0.06, 0.002  # of the greatest value
_MOMENTUM = 0.6


class Signals(NamedTuple):
    """The ways in which a root can send in one band, in the order of their bearings.

    What a signal's later neighbour adds depends on how near its earlier one is. That is its *gear*, from 0 up.
    """

    alone: Ints  # levels of air
    after: Ints  # (signal, earlier signal, its gear) the levels that it adds as that one's neighbour
    gear: Ints  # the same: its own gear then


class Offers(NamedTuple):
    """One for each use."""

    signal: Ints
    arc: Ints  # counted from 0 at this root
    phases: Floats
    value: Floats  # in units of weight


@entry_point
def most_weight(signals: Signals, weight: Ints) -> int:
    """That fits into one slot."""
    return _fill_table(signals, weight, np.nonzero(weight)[0], _new_table(signals))


@entry_point
def price_arcs(signals: Signals, offers: Offers, n_slots: int, iterations: int) -> Floats:
    """The offers that fit are worth at most Σ arc prices + n_slots × the best slot at values less those prices.

    A subgradient method lowers that sum. How far it gets decides only the strength of what follows.
    """
    n_signals, n_arcs = len(signals.alone), offers.arc.max() + 1
    table, taker = _new_table(signals), np.zeros(n_signals, np.int64)
    price, direction = np.zeros(n_arcs), np.zeros(n_arcs)
    least, best_price = np.inf, np.zeros(n_arcs)
    for iteration in range(iterations):
        weight = _weights(offers, price, taker)
        live = np.nonzero(weight)[0]
        most = _fill_table(signals, weight, live, table)
        worth = price.sum() + n_slots * most
        if worth < least:
            least, best_price = worth, price.copy()
        for arc in range(n_arcs):
            direction[arc] = _MOMENTUM * direction[arc] + 1 - _MOMENTUM
        for signal in _best_pattern(signals, weight, live, table, most):
            direction[offers.arc[taker[signal]]] -= (1 - _MOMENTUM) * n_slots / offers.phases[taker[signal]]
        step = offers.value.max() * _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (iteration / iterations)
        for arc in range(n_arcs):
            price[arc] = max(0.0, price[arc] - step * direction[arc])
    return best_price


@kernel
def _weights(offers: Offers, price: Floats, taker: Ints) -> Ints:
    """Also notes the offer that gives each signal its weight."""
    weight = np.zeros(len(taker), np.int32)
    for offer, signal in enumerate(offers.signal):
        own = int(max(offers.value[offer] - price[offers.arc[offer]], 0.0) / offers.phases[offer])
        if own > weight[signal]:
            weight[signal], taker[signal] = own, offer
    return weight


@kernel
def _new_table(signals: Signals) -> Ints:
    return np.empty((len(signals.alone), signals.after.shape[2], LEVELS + 1), np.int32)


@kernel
def _fill_table(signals: Signals, weight: Ints, live: Ints, table: Ints) -> int:
    """(signal, gear, levels): the most weight of a pattern that ends so. Returns the most of all."""
    most, gears = 0, range(table.shape[1])
    for place, signal in enumerate(live):
        table[signal] = 0
        for earlier in live[:place]:
            for gear in gears:
                if gear and table[earlier, gear, LEVELS] <= weight[earlier]:  # no pattern puts it into this gear
                    continue
                shifted = table[signal, signals.gear[signal, earlier, gear], signals.after[signal, earlier, gear] :]
                before = table[earlier, gear]
                for level in range(len(shifted)):
                    shifted[level] = max(shifted[level], before[level])
        for gear in gears:
            table[signal, gear, signals.alone[signal] :] += weight[signal]
            most = max(most, table[signal, gear, LEVELS])
    return most


@kernel
def _best_pattern(signals: Signals, weight: Ints, live: Ints, table: Ints, most: int) -> list[int]:
    pattern, levels, later, later_gear = [0][:0], LEVELS, -1, 0
    for signal in live[::-1]:
        for gear in range(table.shape[1]):
            left = levels - (signals.after[later, signal, gear] if later >= 0 else 0)
            leads_there = later < 0 or signals.gear[later, signal, gear] == later_gear
            if most > 0 and left >= 0 and leads_there and table[signal, gear, left] == most:
                pattern.append(signal)
                most, levels, later, later_gear = most - weight[signal], left, signal, gear
                break
    return pattern
