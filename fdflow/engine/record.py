"""What a finished run knows, for reports and exports."""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.core.plans import OPTIMAL_GAP, VerifiedPlan
from fdflow.scenario.model import Scenario

PlanT = TypeVar("PlanT", bound=VerifiedPlan, covariant=True)


class ClusterRow(NamedTuple):
    """A cluster as it was first planned. Under the paper's method there is no search, and both costs are the MILP's."""

    cluster: int
    sites: int
    roots: int
    links: int
    unserved: int
    search_cost: float
    milp_cost: float
    solve_s: float


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordOf(Generic[PlanT]):
    """The plan's network has the scenario's sites, in their order."""

    scenario: Scenario
    plan: PlanT
    site_cluster: Ints  # (site,) the cluster that each site was first planned in, or -1
    clusters: pd.DataFrame  # the columns of `ClusterRow`
    convergence: pd.DataFrame  # one row per state of the city: stage, elapsed_s, cost, holds, and the sites left out
    stage_seconds: dict[str, float]  # wall time of "channels", "clusters", "coordination" and "bound"
    bound_scope: str  # a sentence that says which candidate links the lower bound covers
    parallel_seconds: float = 0.0  # the part of the stages' time that was spent waiting for jobs
    earned: dict[str, float] = field(default_factory=dict)  # the money that each kind of work saved, if that is counted

    @property
    def spent_on_margin(self) -> float:
        """What the last stage added to the cost. The lower bound is for plans without it."""
        states = self.convergence
        return float(states["cost"].diff()[states["stage"] == "margin"].sum())

    @property
    def margin_widens_gap(self) -> bool:
        """By enough to show, or to cost the plan its status."""
        return self.plan.gap is not None and self.spent_on_margin > OPTIMAL_GAP / 2 * self.plan.cost


Record = RecordOf[VerifiedPlan]
"""With the verified plan of any model."""
