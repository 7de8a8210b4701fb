"""All that commands, reports and studies ask of a planning model. `engine.model` has what planning a city asks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import pandas as pd
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.networks import BaseNetwork
from fdflow.core.plans import VerifiedPlan, Violation
from fdflow.engine.model import AnyCityModel
from fdflow.engine.options import PlanOptions
from fdflow.engine.record import RecordOf
from fdflow.formats.plan_document import StatedPlan
from fdflow.radio.medium import Medium
from fdflow.report.digest import Digest
from fdflow.report.tables import Tables
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

BOUGHT = "bought_"  # starts the name of a study's count of one product

NetworkT = TypeVar("NetworkT", bound=BaseNetwork, contravariant=True)
PlanT = TypeVar("PlanT", bound=VerifiedPlan)


class NeedsPerSite(NamedTuple):
    """What planning takes for each site, fitted to runs of `python -m benchmarks`. Times are of one core."""

    search_s: float
    serial_s: float  # in the command and in merges, where more workers do not help
    sites_per_busy_worker: int  # in a city that has a near field
    tables_gb: float


class Model(Protocol[NetworkT, PlanT]):
    methods: ClassVar[tuple[str, ...]]

    def check_method(self, method: str) -> None:
        if method not in self.methods:
            raise InputError(
                f"--method {method} is the paper's Algorithm 1, which knows no catalogue of radios, and this problem "
                "has one. Leave the method at auto."
            )

    def warm_up(self, scenario: Scenario | None = None) -> None:
        """Compiles or loads the kernels of its search and its bound: those that this scenario needs, or all."""

    # One problem

    def solve(self, problem: NetworkT, method: str, seed: int, time_limit_s: float | None) -> PlanT: ...

    def find_violations(self, plan: PlanT) -> list[Violation]: ...

    def read_plan_file(self, path: str, network: NetworkT) -> StatedPlan:
        """A malformed file is an InputError; a well-formed plan that does not hold is returned, to be judged."""

    def digest(self, plan: PlanT) -> Digest: ...

    # A scenario, before it is planned

    def forecast(self, scenario: Scenario, findings: Findings) -> str | None:
        """What `fdflow check` can tell of the candidate links."""
        return None

    def explain_link(self, scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
        """Why a link is or is not possible: in words, and as a PNG of its path."""

    def needs_per_site(self, scenario: Scenario, has_near_field: bool) -> NeedsPerSite: ...

    # A run

    def city_model(self, store: RunStore, scenario: Scenario) -> AnyCityModel: ...

    def on_links_of(self, plan: PlanT, scenario: Scenario) -> Scenario:
        """The scenario with the plan's links, and those built before it, as the only ones: owned, and so free."""

    def read_on_paths(self, path: str, network: NetworkT, scenario: Scenario) -> tuple[StatedPlan, Sequence[str]]:
        """A plan file on the scenario's table of paths, and its links that only this table makes possible."""

    def tabulate(self, record: RecordOf[PlanT]) -> Tables: ...

    def order_summary(self, record: RecordOf[PlanT]) -> str | None:
        """The work that turns the network that stands into the plan, if one stands."""
        return None

    def exported_problem(self, record: RecordOf[PlanT], out: str) -> xr.Dataset:
        """The whole city, cut down to the plan's links. Errors name the file `out`."""

    def exported_media(self, record: RecordOf[PlanT], out: str) -> dict[float, Medium]:
        """By frequency, with every pair of sites."""

    # A study

    def solve_whole(
        self, scenario: Scenario, blocks: Iterable[xr.Dataset], options: PlanOptions
    ) -> tuple[PlanT, pd.DataFrame] | None:
        """For a scenario that is small enough to be one problem: its plan, and its steps as a run's `convergence`."""
        return None

    def best_of(
        self, scenario: Scenario, blocks: Iterable[xr.Dataset], plans: Mapping[int, xr.Dataset], own: int
    ) -> xr.Dataset:
        """Of the plans of a study's points, the best that holds in this scenario, which is that of point `own`."""

    def study_figures(self, kept: xr.Dataset) -> dict[str, float]:
        """Of what `best_of` gave: what it builds, and what it leaves out."""
