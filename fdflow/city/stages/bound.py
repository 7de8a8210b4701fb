"""A proven bound on the cost of a whole city, over all its candidate links."""

import math
from dataclasses import dataclass

from fdflow.budget import Budget
from fdflow.model.arrays import Bools
from fdflow.model.network import Network
from fdflow.solver.bound.ladder import MAX_SEARCHED_LINKS, Ladder
from fdflow.solver.bound.task import Task


@dataclass(frozen=True)
class CityBound:
    value: float
    scope: str  # a sentence that says what the bound covers


def city_bound(city: Network, served: Bools, budget: Budget) -> CityBound:
    """No plan that serves these sites costs less, however it is split into clusters. Some plan must serve them."""
    scope = (
        f"The bound covers all {city.n_links:,} candidate links of the city, in any layout that serves the same sites."
    )
    if city.n_links > MAX_SEARCHED_LINKS:
        scope += " It leaves out interference and power, so the true gap is likely to be smaller."
    return CityBound(Ladder(Task(city, served), budget).climb(math.inf), scope)
