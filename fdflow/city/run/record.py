"""What a finished run knows, for reports and exports."""

from dataclasses import dataclass, field

import pandas as pd

from fdflow.model.arrays import Ints
from fdflow.result import Plan
from fdflow.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class RunRecord:
    scenario: Scenario
    plan: Plan  # its network is the City, with the scenario's sites in their order
    site_cluster: Ints  # (site,) the cluster that each site was first planned in, or -1
    clusters: pd.DataFrame  # cluster, sites, roots, links, unserved, search_cost, milp_cost, solve_s
    convergence: pd.DataFrame  # one row per state of the city: stage, elapsed_s, cost, unserved, holds
    stage_seconds: dict[str, float]  # wall time of "channels", "clusters", "coordination" and "bound"
    parallel_seconds: float = field(default=0.0, kw_only=True)  # the part of that spent waiting for jobs
    bound_scope: str  # a sentence that says which candidate links the lower bound covers
