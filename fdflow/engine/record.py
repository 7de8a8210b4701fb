"""What a finished run knows, for reports and exports."""

from dataclasses import dataclass, field

import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.paper.plan import Plan
from fdflow.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class _Record:
    """The plan's network has the scenario's sites, in their order."""

    scenario: Scenario
    site_cluster: Ints  # (site,) the cluster that each site was first planned in, or -1
    clusters: pd.DataFrame  # cluster, sites, roots, links, unserved, search_cost, milp_cost, solve_s
    convergence: pd.DataFrame  # one row per state of the city: stage, elapsed_s, cost, unserved, holds
    stage_seconds: dict[str, float]  # wall time of "channels", "clusters", "coordination" and "bound"
    parallel_seconds: float = field(default=0.0, kw_only=True)  # the part of that spent waiting for jobs
    bound_scope: str  # a sentence that says which candidate links the lower bound covers


@dataclass(frozen=True, eq=False, kw_only=True)
class RunRecord(_Record):
    """In the paper's model."""

    plan: Plan  # its network is the City


@dataclass(frozen=True, eq=False, kw_only=True)
class EquipmentRecord(_Record):
    """With a catalogue. `convergence` also counts the `exposed` sites."""

    plan: EquipmentPlan
    earned: dict[str, float] = field(default_factory=dict)  # the money that each kind of work saved


Record = RunRecord | EquipmentRecord
