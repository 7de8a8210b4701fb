"""The fewest items that meet all covers at once: a linear programme that grows by the covers it breaks."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from fdflow.budget import Budget
from fdflow.model.arrays import Floats
from fdflow.solver.bound.covers import Borders, Covers

_PATIENCE = 4  # rounds without a gain
_MAX_ROUNDS = 40
_MAX_NONZEROS = 1_000_000  # summed over the rounds
_MAX_PIVOTS = 30_000
_IN_USE = (1e-6, 0.4, 0.6)  # an item counts as bought above each of these values in turn


def raise_by_covers(borders: Borders, budget: Budget) -> Iterator[float]:
    """After each round, a number of items that no plan can do without."""
    covers, best, stalled, nonzeros = borders.basic(), 0.0, 0, 0
    for _ in range(_MAX_ROUNDS):
        nonzeros += covers.items.nnz
        if stalled == _PATIENCE or not 0 < nonzeros <= _MAX_NONZEROS:
            return
        options = {"maxiter": _MAX_PIVOTS, "time_limit": max(0, budget.seconds_left)}
        ones = np.ones(borders.task.n_items)
        solved = linprog(ones, -covers.items, -covers.least, bounds=(0, 1), method="highs-ds", options=options)
        if not solved.success:
            return
        value = _dual_value(covers, (-solved.ineqlin.marginals).clip(min=0))
        best, stalled = (value, 0) if value > best + 1e-3 else (best, stalled + 1)
        yield math.ceil(best - 1e-6)
        broken = _broken_covers(borders, solved.x)
        if np.isinf(broken.least).any():
            yield math.inf
        if len(broken.least) == 0 or np.isinf(broken.least).any():
            return
        covers = Covers.stack([covers, broken])


def _dual_value(covers: Covers, prices: Floats) -> float:
    """A bound for any prices of the rows, so that it does not rest on the solver's tolerances."""
    return float(covers.least @ prices + (1 - covers.items.T @ prices).clip(max=0).sum())


def _broken_covers(borders: Borders, bought: Floats) -> Covers:
    """Tries the groups of sites that the solution joins up: rings that miss the roots, and rings that are too long."""
    use = np.append(bought, 0.0)[borders.task.item] + borders.has_free_capacity
    groupings = (borders.sets_joined_by(use > level, kind) for level in _IN_USE for kind in ("weak", "strong"))
    distinct = {labels.tobytes(): labels for labels in groupings}
    covers = Covers.stack([borders.around(labels, way) for labels in distinct.values() for way in range(2)])
    broken = covers.items @ bought < covers.least - 1e-3
    return Covers(covers.items[broken], covers.least[broken])
