"""All that the engine asks of a planning model."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.plans import Unserved, VerifiedPlan
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job, JobResult
from fdflow.engine.record import ClusterRow
from fdflow.engine.rounds import Round, Score, StateT, Summary, WaveT
from fdflow.engine.stored import StoredRun

RunT = TypeVar("RunT", bound=StoredRun[Any, Any])


class Outcome(NamedTuple, Generic[StateT]):
    """A new state of the city, and what made it."""

    state: StateT
    stage: str
    earned: Mapping[str, float] = {}


class Bound(NamedTuple):
    value: float | None
    scope: str  # a sentence that says what the bound covers, or why there is none
    most_value: float | None = None  # that any plan within the budget could serve, where sites have values


class CityModel(Protocol[RunT, StateT, WaveT]):
    """One run as a model plans it. The engine never looks inside a state, and reads only the kind of a wave."""

    shortfalls: ClassVar[tuple[str, ...]]  # the fields of a summary that count the sites left out
    # The model's own jobs by kind. Each takes the run, the last part of the job's name, and the job's budget.
    work: Mapping[str, Callable[[RunT, str, Budget], JobResult]]
    run: RunT

    @property
    def kinds_of_work(self) -> tuple[str, ...]:
        """Whose earnings the plan lists."""
        return ()

    def build_city(self, buys_links: bool) -> xr.Dataset:
        """The candidate links, from the paths in the store."""

    def start(self, driver: Driver) -> Outcome[StateT]:
        """Divides the city into clusters, and gives the state of round 0. It may run jobs."""

    @property
    def n_cluster_waves(self) -> int:
        """The first so many rounds hold only some of the clusters, and are no plans of the city."""
        return 0

    def next_wave(
        self, before: Round[StateT, WaveT] | None, state: StateT, summary: Summary, random: np.random.Generator
    ) -> WaveT:
        """The one that follows a new state."""

    def wave_jobs(self, driver: Driver, now: Round[StateT, WaveT], budget: Budget) -> list[Job]: ...

    def merge(self, before: Round[StateT, WaveT] | None) -> Outcome[StateT]:
        """The state with all that the wave's jobs propose and the city can take in. It must hold.

        There is no round `before` where `start` itself asks for a merge.
        """

    def polish(self, state: StateT) -> Outcome[StateT] | None:
        """A cheaper state that needs no jobs, once the waves have ended."""
        return None

    def least_gain(self, cost: float) -> float:
        """An `improve` wave that saves no more than this has failed."""
        return 0.0

    def may_retry(self, discarded: Mapping[str, int]) -> bool:
        """Whether a `repair` wave that threw this away is to be tried again, and not counted as a failure."""
        return False

    @property
    def works_overtime(self) -> bool:
        return True

    @property
    def usual_improvements(self) -> float:
        """The most `improve` waves without a time limit, to show progress."""

    @property
    def spends_on_margin(self) -> bool:
        return False

    def margin_seconds(self, time_limit_s: float | None) -> float:
        """That the waves leave of a time limit, for `spend_on_margin`."""
        return 0.0

    def spend_on_margin(self, state: StateT, budget: Budget) -> StateT:
        """The best round's state with more margin. It must hold, and may cost a little more for its power."""
        return state

    def score(self, state: StateT) -> Score: ...

    def bound(self, state: StateT | None, budget: Budget) -> xr.Dataset:
        """The fields of a `Bound` as attributes, for the sites that the state serves, or else for all in reach."""

    def is_bounded_by(self, bound: xr.Dataset, state: StateT) -> bool:
        """Whether the sites that the bound is for make it one for this state."""

    def explain(self, state: StateT, buys_links: bool) -> Mapping[str, Unserved]:
        """Why each site is left out, and the remedy."""

    def verify(self, state: StateT, bound: Bound, reasons: Mapping[str, Unserved]) -> VerifiedPlan:
        """Raises unless the state holds under exact SINR. The plan needs the store no longer."""

    def cluster_row(self, name: str) -> ClusterRow: ...

    def plan_to_dataset(self, state: StateT) -> xr.Dataset:
        """Whole, with each site's `cluster`, and with the names by which a later run takes it over."""


AnyCityModel = CityModel[Any, Any, Any]
