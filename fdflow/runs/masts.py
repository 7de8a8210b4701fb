"""A run with masts on offer: whole plans at several sets of heights, of which the best becomes the run's.

The first trial is the plan without masts. Every choice follows from what the store holds, so a second call resumes.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.discards import counting_discards, discard
from fdflow.core.errors import FdflowError
from fdflow.core.plans import PINNED_CONFLICT
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job, RunJobs
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.planner import begin_run, run_stages
from fdflow.engine.rounds import Score
from fdflow.models.choice import city_model
from fdflow.models.equipment.city.city_model import EquipmentCity
from fdflow.models.equipment.city.rise_jobs import RISES, planned_design, proposed_rise_m, rise_jobs
from fdflow.models.equipment.masts.clearance import needed_rise_m
from fdflow.models.equipment.masts.heights import MASTS, headroom_m, in_steps, mast_tops_m, planned_scenario, rise_to_m
from fdflow.models.equipment.objective import score
from fdflow.scenario.dataset import scenario_to_dataset
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore
from fdflow.store.trials import TRIALS, Trial

log = logging.getLogger(__name__)

_SCOPE = " All bounds are for these antenna heights, with the price of their masts. Other masts may give a better plan."


@dataclass(frozen=True)
class TrialParams:
    """Each share is of the time that is left of a limit, and of the progress that is still to be shown."""

    first_share: float = 0.45
    choice_share: float = 0.25
    raised_share: float = 0.7
    lowered_share: float = 0.5
    effort: float = 0.5  # of a plan with higher masts, so that the whole run takes about twice the time of the first
    least_s: float = 2.0  # with less left, only needless masts are still taken out


PARAMS = TrialParams()


class _Planned(NamedTuple):
    store: Trial
    rise_m: Floats
    needed_m: Floats  # by its links
    score: Score
    tolerance: float  # a plan that is dearer by less differs only in its watts


def plan_with_masts(
    scenario: Scenario,
    store: RunStore,
    run_jobs: RunJobs,
    options: PlanOptions,
    on_progress: Callable[[Progress], None],
    previous: RunStore | None,
) -> None:
    """Leaves the store as any finished run's, with the chosen rises beside the scenario."""
    if store.has("plan"):
        return
    if not store.has("scenario"):
        store.commit("scenario", scenario_to_dataset(scenario))
    trials = _Trials(scenario, store, run_jobs, options, on_progress)
    with counting_discards() as discards:
        if not store.has(MASTS):
            best = trials.find_best(previous)
            store.commit(MASTS, best.store.read(MASTS).assign_attrs(trial=best.store.number))
        _adopt(store, Trial(store, store.read(MASTS).attrs["trial"]), discards, trials.choosing_s)


@dataclass(eq=False)
class _Trials:
    scenario: Scenario
    store: RunStore
    run_jobs: RunJobs
    options: PlanOptions
    on_progress: Callable[[Progress], None]
    choosing_s: float = 0.0
    _count: int = 0
    _shown: float = 0.0  # of the progress
    _last: EquipmentCity | None = None  # no other is kept, since a city is large

    def find_best(self, previous: RunStore | None) -> _Planned:
        """A plan that goes on from an earlier run begins with its masts, and gets more only for sites left out."""
        rise_m: Floats = np.zeros(len(self.scenario.sites.ids))
        if previous is not None and previous.has("plan"):
            earlier = planned_scenario(previous)
            tops_m = mast_tops_m(earlier.sites.standing_masts_m, earlier.masts)
            rise_m = in_steps(rise_to_m(self.scenario, tops_m), headroom_m(self.scenario))
        best = self._lowered(self._plan(rise_m, previous, PARAMS.first_share))
        for keeps_links in (True,) if previous and previous.has("plan") else (False, True):
            if self._has_time and (more_m := self._proposed(best, keeps_links)).any():
                best = self._better(best, best.rise_m + more_m, best.store if keeps_links else None)
        if self.options.time_limit_s is not None and not self.options.changes_little and self._has_time:
            best = self._better(best, best.rise_m, best.store)  # works overtime
        return best

    def _better(self, best: _Planned, rise_m: Floats, start: RunStore | None) -> _Planned:
        """Of the best so far, and a plan at these heights."""
        if other := self._tried(rise_m, start, PARAMS.raised_share, effort=PARAMS.effort * self.options.effort):
            saving = (self.scenario.settings.cost.mast_per_m or 0.0) * (other.rise_m - other.needed_m).sum()
            if other.score.less(saving) < best.score and (other := self._lowered(other)).score < best.score:
                return other
        discard("plan", "one at other antenna heights, since it is no better")
        return best

    def _lowered(self, high: _Planned) -> _Planned:
        """A lower antenna hears other paths, so the plan is traced and mended at its new heights."""
        while (high.needed_m < high.rise_m).any():
            low = self._tried(high.needed_m, high.store, PARAMS.lowered_share, changes_little=True)
            if low is None or high.score < low.score.less(high.tolerance):
                discard("plan", "one with lower masts, since it hears more interference")
                break
            high = low
        return high

    def _tried(self, rise_m: Floats, start: RunStore | None, share: float, **options: Any) -> _Planned | None:
        """None if the pinned links, which hold at other heights, do not at these."""
        try:
            return self._plan(rise_m, start, share, **options)
        except FdflowError as error:
            if str(error) != PINNED_CONFLICT:
                raise
            return None

    def _plan(self, rise_m: Floats, start: RunStore | None, share: float, **changed: Any) -> _Planned:
        trial, self._count = Trial(self.store, self._count), self._count + 1
        trial.commit(MASTS, xr.Dataset({"rise_m": ("site", rise_m)}))
        model, rise_m = self._model_of(trial), trial.read(MASTS)["rise_m"].values
        options = replace(self._within(share), **changed)
        begin_run(model.run.scenario, trial, options, start)
        if not trial.has("plan"):
            with counting_discards() as discards:
                run_stages(model, self._driver(trial, options, discards, share, start))
        self._shown += share * (1 - self._shown)
        city, design = model.run.city, planned_design(model.run)
        scored = score(city, design)
        needed_m = needed_rise_m(self.scenario, city.ends[design.links], design.radio, rise_m)
        log.info("Trial %d has %g m of masts, and scores %s", trial.number, rise_m.sum(), scored.rank)
        return _Planned(trial, rise_m, needed_m, scored, model.least_gain(scored.cost))

    def _proposed(self, best: _Planned, keeps_links: bool) -> Floats:
        began_at, run = time.time(), self._model_of(best.store).run
        driver = self._driver(best.store, self._within(PARAMS.choice_share), Counter(), 0.0)
        more_m = proposed_rise_m(run, driver.complete(rise_jobs(run, keeps_links, driver.budget())))
        self.choosing_s += time.time() - began_at
        return more_m

    def _model_of(self, trial: Trial) -> EquipmentCity:
        if self._last is None or self._last.run.store.id != trial.id:
            self._last = cast(EquipmentCity, city_model(trial))
        return self._last

    def _driver(
        self, trial: Trial, options: PlanOptions, discards: Counter[str], share: float, start: RunStore | None = None
    ) -> Driver:
        def run_jobs(waiting: Sequence[Job], on_done: Callable[[], None] = lambda: None) -> None:
            in_run = trial.name_in_run
            jobs = [replace(job, name=in_run(job.name), after=tuple(map(in_run, job.after))) for job in waiting]
            self.run_jobs(jobs, on_done)

        def on_progress(progress: Progress) -> None:
            self.on_progress(replace(progress, fraction=self._shown + share * (1 - self._shown) * progress.fraction))

        return Driver(self._model_of(trial).run, run_jobs, options, on_progress, discards, start)

    @property
    def _seconds_left(self) -> float:
        limit_s = self.options.time_limit_s
        return math.inf if limit_s is None else max(0.0, self.options.started_at + limit_s - time.time())

    @property
    def _has_time(self) -> bool:
        """A trial that an earlier attempt began is taken up in any case."""
        return self._seconds_left >= PARAMS.least_s or self.store.has(Trial(self.store, self._count).group)

    def _within(self, share: float) -> PlanOptions:
        if (limit_s := self.options.time_limit_s) is None:
            return self.options
        return replace(self.options, time_limit_s=limit_s - (1 - share) * self._seconds_left)


def _adopt(store: RunStore, best: Trial, discards: Counter[str], choosing_s: float) -> None:
    """Copies its groups to the top of the store. The plan comes last, with the time and the discards of all trials."""
    for name in sorted(set(best.names("")) - {MASTS, RISES, "plan"}):
        for group in best.names(name) if best.was_committed_empty(name) else [name]:
            store.copy_from(best, group)
    trials = (Trial(store, number) for number in range(len(store.names(TRIALS))))
    attrs, plan = [trial.read("plan").attrs for trial in trials if trial.has("plan")], best.read("plan")
    seconds = Counter({"coordination": choosing_s})
    for each in attrs:
        seconds.update(each["stage_seconds"])
        discards.update(each["discarded"])
    plan = plan.assign_attrs(
        bound_scope=plan.attrs["bound_scope"] + _SCOPE,
        stage_seconds={stage: seconds[stage] for stage in plan.attrs["stage_seconds"]},
        parallel_seconds=choosing_s + float(np.sum([each["parallel_seconds"] for each in attrs])),
        discarded=dict(sorted(discards.items())),
    )
    store.commit("plan", plan)
