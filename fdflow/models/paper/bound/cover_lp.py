"""The fewest items that meet all covers at once: a linear programme, with violated covers as cutting planes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.models.paper.bound.covers import Borders, Covers
from fdflow.models.paper.reach import DOWN, UP


@dataclass(frozen=True)
class CoverParams:
    """Limits on the cutting-plane loop. They count work, so that the bound does not depend on the machine."""

    patience: int = 4  # rounds without a gain; a degenerate LP often takes a few cuts before its value moves
    most_rounds: int = 40  # later rounds gain too little to raise a whole number of items
    most_nonzeros: int = 1_000_000  # summed over the rounds, so that a large city gets fewer of them
    most_pivots: int = 30_000  # in one round, against an LP that stalls
    bought_above: tuple[float, ...] = (1e-6, 0.4, 0.6)  # roundings of the solution; on both sides of the common ½


COVERS = CoverParams()


def raise_by_covers(borders: Borders, budget: Budget) -> Iterator[float]:
    """After each round, a number of items that no plan can do without."""
    covers, best, stalled, nonzeros = borders.basic(), 0.0, 0, 0
    for _ in range(COVERS.most_rounds):
        nonzeros += covers.items.nnz
        if stalled == COVERS.patience or not 0 < nonzeros <= COVERS.most_nonzeros:
            return
        options = {"maxiter": COVERS.most_pivots, "time_limit": max(0, budget.seconds_left)}
        ones = np.ones(borders.instance.n_items)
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
    """Separation: tries the components of the solution, which finds rings that miss the roots or are too long."""
    use = np.append(bought, 0.0)[borders.instance.item] + borders.has_free_capacity
    groupings = (
        borders.sets_joined_by(use > level, kind) for level in COVERS.bought_above for kind in ("weak", "strong")
    )
    distinct = {labels.tobytes(): labels for labels in groupings}
    covers = Covers.stack(
        [borders.around(labels, direction) for labels in distinct.values() for direction in (UP, DOWN)]
    )
    broken = covers.items @ bought < covers.least - 1e-3
    return Covers(covers.items[broken], covers.least[broken])
