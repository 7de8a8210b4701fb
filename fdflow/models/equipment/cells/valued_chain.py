"""A chain that chooses which sites to serve, by their values and within a budget."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.cells import schedules
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.schedules import Cooling
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.money.stages import EXPOSED_VALUE_LOSS
from fdflow.models.equipment.part import Part


@dataclass(frozen=True)
class ValueParams:
    moves_per_link: int = 5  # between two corrections of the prices
    least_moves: int = 60
    gain: float = 0.05  # the most by which one correction changes the logarithm of a price
    first_gain: float = 0.5  # until the spending has once crossed the budget
    band: float = 0.05  # of a limit; spending that is this far off gets the whole correction
    per_overspent: float = 0.3  # on top of its price
    exposure_share: float = 0.02  # of the least worth of a site, that its protection is worth
    most_wait: float = 2.0  # price units, for a site of the median worth that waits for one stage
    widest_spread: float = 10.0  # between the penalties of sites that are all worth more than they can cost
    precedence: float = 4.0  # by which a site without a value outweighs the best that has one
    stage_prices: tuple[float, float] = (0.01, 1000.0)


PARAMS = ValueParams()


class ValuedChain(CellChain):
    """Without a budget, leaving a site out costs its value. A site that has none must be served, as ever."""

    def __init__(self, part: Part, city_design: Design, seed: list[int], margin_db: float = 0.0) -> None:
        super().__init__(part, city_design, seed, margin_db, chooses_sites=True)
        self._members = members = self.problem.sites[: self.problem.n_members]
        members["is_optional"] = members["has_value"] = part.network.has_value[part.is_member]
        members["value"] = np.where(members["has_value"], part.city.value[part.members], 0.0)
        self._price_left_out()
        self.use_moves(schedules.EVERY_MOVE | schedules.CHOOSING)

    def _price_left_out(self) -> None:
        members = self._members
        members["penalty"] = np.minimum(members["value"], self._ceilings())
        members["exposure_cost"] = EXPOSED_VALUE_LOSS * members["penalty"]
        self.dearest = max(self._dearest_site, PARAMS.precedence * members["penalty"].max(initial=0))

    def _ceilings(self) -> Floats:
        """More than any site can cost, and still in the order of their values, for where air is short and not money."""
        value = self._members["value"]
        spread = np.clip(value / value[value > 0].min(initial=np.inf), 1, PARAMS.widest_spread)
        return np.asarray(self._dearest_site * spread)


class BudgetChain(ValuedChain):
    """Money gets a price in value, which is steered until the chain spends about its budget.

    Every site is then optional. One without a value is worth more than all values together.
    """

    def __init__(self, part: Part, city_design: Design, seed: list[int], margin_db: float = 0.0) -> None:
        super().__init__(part, city_design, seed, margin_db)
        members, self._stages = self._members, self.state.stages
        members["is_optional"], self.weights["has_budget"] = True, True
        self.weights["per_overspent"], self._stages["limit"] = PARAMS.per_overspent, np.cumsum(part.budget)
        self._worth = np.where(members["has_value"], members["value"], 1 + 2 * members["value"].sum())
        worths = self._worth[members["asks"] & (self._worth > 0)]
        worths = worths if len(worths) else np.ones(1)
        self._usual_worth, self._exposure_worth = float(np.median(worths)), PARAMS.exposure_share * worths.min()
        self._per_worth = self.unit / self._usual_worth
        self._least_per_worth = PARAMS.exposure_share * self.unit / worths.max()
        self._was_over: bool | None = None
        self._gain, self.is_steered = PARAMS.first_gain, True
        if len(self._stages) > 1:
            self.use_moves(self.moves | schedules.STAGING)
        self._set_penalties()

    @property
    def is_complete(self) -> bool:
        return self.has_best

    @property
    def per_exposed(self) -> float:
        return min(self._per_worth * self._exposure_worth, self.dearest)

    def run(self, cooling: Cooling, n_moves: float, start: float = 0.0, end: float = 1.0) -> None:
        per_batch = max(PARAMS.least_moves, PARAMS.moves_per_link * self.n_links)
        marks = np.linspace(start, end, 1 + (math.ceil(n_moves / per_batch) if self.is_steered else 1))
        for first, last in pairwise(marks):
            super().run(cooling, n_moves / (len(marks) - 1), first, last)
            if self.is_steered:
                self._steer()

    def _price_left_out(self) -> None:
        has_value, self._ceiling, self.dearest = self._members["has_value"], self._ceilings(), self._dearest_site
        if has_value.any():
            self._ceiling[~has_value] = PARAMS.precedence * self._ceiling.max()

    def _left_out_span(self, cooling: Cooling) -> tuple[float, float]:
        return self.per_exposed, self.per_exposed

    def _steer(self) -> None:
        self.refresh()
        limit, spent = self._stages["limit"], self._stages["spent"]
        is_over = bool(spent[-1] > limit[-1])
        self._gain = PARAMS.gain if self._was_over == (not is_over) else self._gain
        self._was_over = is_over
        excess: Floats = np.clip((spent - limit) / (PARAMS.band * limit.clip(min=0) + 1), -1, 1)
        per_worth = self._per_worth * math.exp(-self._gain * excess[-1])
        self._per_worth = min(max(per_worth, self._least_per_worth), self.dearest / self._exposure_worth)
        prices = self._stages["price"][:-1]
        prices[:] = np.clip(prices * np.exp(self._gain * excess[:-1]), *PARAMS.stage_prices)
        self._set_penalties()

    def _set_penalties(self) -> None:
        """Where the last stage has money for all, its price of worth runs away, and must not take the others' along."""
        most = self._ceiling * self.unserved_factor
        per_waiting_worth = min(self._per_worth, PARAMS.most_wait * self.unit / self._usual_worth)
        self._members["penalty"] = (self._per_worth * self._worth).clip(max=most)
        self._members["wait_penalty"] = (per_waiting_worth * self._worth).clip(max=most)
