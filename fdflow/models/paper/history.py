"""The steps of a solve, each judged by the verifier, and the best of them."""

import time
from collections.abc import Iterable, Sequence

from fdflow.models.paper.allocation import Allocation, Iteration
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import cost_breakdown, find_violations


class History:
    def __init__(self, network: Network) -> None:
        self._network, self._started_at = network, time.time()
        self.iterations: list[Iteration] = []

    def record(self, stage: str, allocations: Iterable[Allocation]) -> None:
        for allocation in allocations:
            cost = cost_breakdown(self._network, allocation).total
            holds = not find_violations(self._network, allocation)
            self.iterations.append(Iteration(stage, allocation, cost, time.time() - self._started_at, holds))

    @property
    def best(self) -> Iteration | None:
        return best_iteration(self.iterations)


def best_iteration(iterations: Iterable[Iteration]) -> Iteration | None:
    """Of those that hold, the one that serves most sites, and then the cheapest."""
    holding = (iteration for iteration in iterations if iteration.holds)
    return min(holding, key=lambda iteration: (iteration.allocation.n_unserved, iteration.cost), default=None)


def best_among_neighbours(network: Network, iterations: Sequence[Iteration]) -> Iteration | None:
    """Passes over an iterate that only trims power: the city sets powers again, and more quickly from even targets."""
    best, found = best_iteration(iterations), best_iteration(step for step in iterations if step.stage != "milp")
    if best is None or found is None:
        return best
    return min(found, best, key=lambda one: (one.allocation.n_unserved, cost_breakdown(network, one.allocation).links))
