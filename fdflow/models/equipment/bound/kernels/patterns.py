"""The most that the feeders in one slot can be worth, and prices for their arcs that make all slots worth least."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import entry_point, kernel

LEVELS = 256  # in which a slot's air is counted, rounded down
_TOP_WEIGHT = 10_000  # weights are whole numbers, so that their sums are exact
_FIRST_STEP, _LAST_STEP = 0.06, 0.002  # of the greatest value
_MOMENTUM = 0.6


class Signals(NamedTuple):
    """The ways in which a root can send in one band, in the order of their bearings."""

    alone: Ints  # levels of air
    after: Ints  # (signal, earlier signal) the levels that it adds as that one's neighbour


class Offers(NamedTuple):
    """One for each use."""

    signal: Ints
    arc: Ints  # counted from 0 at this root
    phases: Floats
    value: Floats  # at most 1


@entry_point
def weigh_signals(signals: Signals, offers: Offers, n_slots: int, iterations: int) -> tuple[Ints, int]:
    """A weight for each signal, and the most weight that fits into one slot.

    The offers that fit are worth at most Σ arc prices + n_slots × the best slot at values less those prices. A
    subgradient method lowers that sum. Any weights are valid, so how far it gets decides only the strength.
    """
    n_signals, n_arcs = len(signals.alone), offers.arc.max() + 1
    table, taker = np.zeros((n_signals, LEVELS + 1), np.int32), np.zeros(n_signals, np.int64)
    price, direction = np.zeros(n_arcs), np.zeros(n_arcs)
    least, best_weight, best_most = np.inf, np.zeros(n_signals, np.int32), 0
    for iteration in range(iterations):
        weight = _weights(offers, price, taker)
        live = np.nonzero(weight)[0]
        most = _fill_table(signals, weight, live, table)
        worth = price.sum() + n_slots * most / _TOP_WEIGHT
        if worth < least:
            least, best_weight, best_most = worth, weight, most
        for arc in range(n_arcs):
            direction[arc] = _MOMENTUM * direction[arc] + 1 - _MOMENTUM
        for signal in _best_pattern(signals, weight, live, table, most):
            direction[offers.arc[taker[signal]]] -= (1 - _MOMENTUM) * n_slots / offers.phases[taker[signal]]
        step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (iteration / iterations)
        for arc in range(n_arcs):
            price[arc] = max(0.0, price[arc] - step * direction[arc])
    return best_weight, best_most


@kernel
def _weights(offers: Offers, price: Floats, taker: Ints) -> Ints:
    """Also notes the offer that gives each signal its weight."""
    weight = np.zeros(len(taker), np.int32)
    for offer, signal in enumerate(offers.signal):
        own = int(_TOP_WEIGHT * (offers.value[offer] - price[offers.arc[offer]]) / offers.phases[offer])
        if own > weight[signal]:
            weight[signal], taker[signal] = own, offer
    return weight


@kernel
def _fill_table(signals: Signals, weight: Ints, live: Ints, table: Ints) -> int:
    """(signal, levels): the most weight of a pattern that ends with it, or 0. Returns the most of all."""
    most = 0
    for place, signal in enumerate(live):
        row = table[signal]
        row[:] = 0
        for earlier in live[:place]:
            shifted, before = row[signals.after[signal, earlier] :], table[earlier]
            for level in range(len(shifted)):
                shifted[level] = max(shifted[level], before[level])
        for level in range(signals.alone[signal], LEVELS + 1):
            row[level] += weight[signal]
        most = max(most, row[LEVELS])
    return most


@kernel
def _best_pattern(signals: Signals, weight: Ints, live: Ints, table: Ints, most: int) -> list[int]:
    pattern, levels, later = [0][:0], LEVELS, -1
    for signal in live[::-1]:
        left = levels - (signals.after[later, signal] if later >= 0 else 0)
        if most > 0 and left >= 0 and table[signal, left] == most:
            pattern.append(signal)
            most, levels, later = most - weight[signal], left, signal
    return pattern
