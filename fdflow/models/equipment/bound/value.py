"""The most value that a budget can serve: the relaxations of the cost, with the choice of sites left to them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import USUAL, Budget
from fdflow.core.plans import RELATIVE_SLACK
from fdflow.core.scip import LinearProgram
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.proof import prove
from fdflow.models.equipment.bound.sectors.proof import bound_with_sectors
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.network import EquipmentNetwork

_SPARE_MONEY = 0.01  # more than the verifier forgives on a small budget


def value_bound(network: EquipmentNetwork, n_without_value: int, budget: Budget = USUAL) -> float:
    """No plan serves more value, if it keeps to the network's money and serves this many sites that have none.

    It is 0 if there is no such plan. Without a limit on money, it is the value of all sites in reach.
    """
    task = ValueTask.of(network, n_without_value)
    values = network.value[task.served & network.has_value]
    if not network.budget or not values.any():
        return float(values.sum())
    # The relaxation for dishes knows more of the air, and that for sectors more of what roots and relays cost.
    tries_both = not network.catalogue.sectors and bool(network.relay_cost.any() or network.site_cost.any())
    lost = prove(task, budget.share(1 / (1 + tries_both)))
    lost = max(lost, bound_with_sectors(task, budget)) if tries_both else lost
    return _rounded_down(max(0.0, float(values.sum() - min(lost, task.worth.sum()))), values)


@dataclass(frozen=True, eq=False)
class ValueTask(ServiceTask):
    """Its objective is the value that is left unserved. No site need be protected."""

    n_without_value: int

    @classmethod
    def of(cls, network: EquipmentNetwork, n_without_value: int) -> Self:
        return cls(
            network,
            reach.servable(network) & reach.has_rate_enough(network),
            np.zeros(network.n_sites, bool),
            n_without_value,
        )

    @cached_property
    def is_optional(self) -> Bools:
        return self.must_connect & (self.network.has_value | (self._n_to_spare > 0))

    def objective(self, program: LinearProgram, is_spared: Ints) -> LinearProgram:
        """budget: the cost ≤ the money.  count: enough of the sites without a value are served."""
        lost, limits = np.zeros(len(program.cost)), np.zeros((2, len(program.cost)))
        lost[is_spared] = self.worth
        scale = np.median(program.cost[program.cost > 0]) if program.cost.any() else 1.0
        limits[0], limits[1, is_spared] = program.cost / scale, self._has_no_value
        return program._replace(
            cost=lost,
            matrix=sparse.vstack([program.matrix, sparse.csr_array(limits)], format="csr"),
            row_lower=np.append(program.row_lower, [-np.inf, -np.inf]),
            row_upper=np.append(program.row_upper, [self._money / scale, self._n_to_spare]),
        )

    def counted(self, price: Floats, fixed_cost: float) -> float:
        """A knapsack: the cheapest sites without a value, then the best value for money, the last of them in part."""
        first = np.sort(price[self._has_no_value])[: max(0, self._has_no_value.sum() - self._n_to_spare)]
        money = self._money - fixed_cost - first.sum()
        if money < 0 or self._n_to_spare < 0:
            return math.inf
        is_dear = (self.worth > 0) & (price > money)
        paid = np.flatnonzero((self.worth > 0) & (price > 0) & ~is_dear)
        paid = paid[np.argsort(price[paid] / self.worth[paid], kind="stable")]
        left_out = ((price[paid].cumsum() - money) / price[paid]).clip(0, 1)
        return float(self.worth[is_dear].sum() + self.worth[paid] @ left_out)

    @property
    def _money(self) -> float:
        return sum(self.network.budget) * (1 + RELATIVE_SLACK) + _SPARE_MONEY

    @cached_property
    def worth(self) -> Floats:
        return np.where(self.must_connect & self.network.has_value, self.network.value, 0.0)

    @cached_property
    def _has_no_value(self) -> Bools:
        return self.must_connect & ~self.network.has_value

    @cached_property
    def _n_to_spare(self) -> int:
        """How many of the sites without a value may go unserved."""
        network = self.network
        return int((self.served & network.has_demand & ~network.has_value).sum()) - self.n_without_value


def _rounded_down(most: float, values: Floats) -> float:
    """Whole values add up to a multiple of their greatest common divisor."""
    if (values % 1).any():
        return min(float(values.sum()), most * (1 + RELATIVE_SLACK))
    step = math.gcd(*map(int, values))
    return float(step * math.floor(most / step + RELATIVE_SLACK))
