"""The fourth stage: from a first state of the city, wave after wave of windows, each stored as a round."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.driver import STAGE_STARTS, Driver
from fdflow.engine.options import Progress
from fdflow.models.paper.city.state import CityState, count_paid, missing_pinned, state_from_dataset
from fdflow.models.paper.stages import districts, waves, windows
from fdflow.models.paper.stages.merges import merged_wave
from fdflow.models.paper.stages.rounds import Round, commit_round, read_round
from fdflow.models.paper.stages.spectrum import is_worth_saving
from fdflow.models.paper.stages.spreading import squeezed
from fdflow.models.paper.stages.summary import Summary
from fdflow.models.paper.stages.waves import Pace, next_wave
from fdflow.models.paper.unserved import reachable_sites

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoordinationParams:
    least_wave_s: float = 0.5  # no wave starts with less time than this


PARAMS = CoordinationParams()


class Coordinator:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._store = driver, driver.run.store
        self._city, self._model = driver.run.city, driver.run.model
        self._in_reach = reachable_sites(self._city)
        has_borders = self._model.improves and driver.run.site_cluster.max() > 0
        effort = driver.options.effort
        self._usual_pace = Pace.usual(self._city.n_sites, effort) if has_borders else Pace(0, effort)
        self._has_overtime = self._model.improves and driver.options.time_limit_s is not None
        self._merge_s = 0.0  # how long the last wave took to merge

    def begin(self, first_state: Callable[[], tuple[CityState, Summary]]) -> None:
        started_at = time.time()
        self._commit(0, *first_state())
        self._merge_s = time.time() - started_at

    def run(self) -> None:
        """Goes on from the last stored round."""
        index = len(self._store.names("rounds")) - 1
        now = read_round(self._store, index)
        self._driver.elapsed_before_s += max(0.0, now.summary.elapsed_s - self._driver.elapsed_s)
        while after := self._next_round(index, now):
            index, now = index + 1, after

    def _next_round(self, index: int, now: Round) -> Round | None:
        """Waves, and then the subchannels that can be given back.

        Under a time limit the run first does exactly what it would do without one, and only then works overtime. The
        best round becomes the plan, so more time never gives a dearer one.
        """
        budget = self._driver.budget().keeping(self._merge_s)
        has_time = budget.seconds_left >= PARAMS.least_wave_s
        if now.wave.n_jobs:
            if now.wave.kind == "repair" and now.summary.failed_repairs == 0:
                # A plan that leaves sites out for want of time is no answer.
                return self._run_wave(index, now, budget.without_deadline())
            if has_time:
                return self._run_wave(index, now, budget)
            discard("wave", "the time was up")
        may_squeeze = not self._driver.run.has_districts or is_worth_saving(self._city)
        if may_squeeze and (state := squeezed(self._city, now.state)):
            n_paid = count_paid(self._city, state.allocation)
            return self._commit(index + 1, state, replace(now.summary, stage="spectrum", n_paid=n_paid))
        if self._has_overtime and has_time and not now.summary.is_overtime:
            return self._commit(index + 1, now.state, replace(now.summary, stage="overtime", is_overtime=True))
        return None

    def _run_wave(self, index: int, before: Round, budget: Budget) -> Round:
        self._report(before.summary)
        run = self._driver.run
        wave_jobs = partial(districts.wave_jobs, run) if run.has_districts else windows.wave_jobs
        self._driver.complete(wave_jobs(index, before, budget))
        started_at = time.time()
        after = self._commit(index + 1, *self._merge(index, before))
        self._merge_s = time.time() - started_at
        return after

    def _merge(self, index: int, before: Round) -> tuple[CityState, Summary]:
        wave, summary, city = before.wave, before.summary, self._city
        stored = self._driver.merged_by_a_worker(index + 1)
        state = merged_wave(self._driver.run, index, before) if stored is None else state_from_dataset(stored)
        serves_more = self._shortfall(state) < self._shortfall(before.state)
        if before.opens_subchannel and not serves_more:
            discard("wave", "the subchannel that it opened served no more sites")
            state = before.state
        summary = replace(summary, stage=wave.kind, n_paid=max(summary.n_paid, count_paid(city, state.allocation)))
        if wave.kind == "repair":
            failures = 0 if serves_more else summary.failed_repairs + 1
            return state, replace(summary, repairs=summary.repairs + 1, failed_repairs=failures)
        gain = summary.cost - self._model.cost(city, state.allocation)
        least_gain = max(windows.PARAMS.real_gain * city.prices.link, waves.PARAMS.paying_share * summary.cost)
        has_paid = serves_more or gain > least_gain
        failures = 0 if has_paid else summary.failed_improvements + 1
        return state, replace(summary, improvements=summary.improvements + 1, failed_improvements=failures)

    def _shortfall(self, state: CityState) -> tuple[int, int]:
        return len(missing_pinned(self._city, state.allocation)), state.allocation.n_unserved

    def _commit(self, index: int, state: CityState, summary: Summary) -> Round:
        city, now, driver = self._city, state.allocation, self._driver
        off_air = missing_pinned(city, now)
        summary = replace(
            summary,
            cost=self._model.cost(city, now),
            unserved=now.n_unserved,
            holds=len(off_air) == 0,
            elapsed_s=driver.elapsed_s,
            discarded=driver.take_discards(),
        )
        summary = districts.after_refusals(city, summary)
        left_out = np.flatnonzero(self._in_reach & ~now.served)
        to_repair = np.unique(np.concatenate([left_out, city.link_from[off_air], city.link_to[off_air]]))
        pace = Pace(math.inf, driver.options.effort) if self._has_overtime and summary.is_overtime else self._usual_pace
        random = np.random.default_rng([driver.options.seed, index])
        layout = driver.run.layout if driver.run.has_districts else None
        after = Round(state, summary, *next_wave(driver.run.atlas, layout, state, summary, to_repair, pace, random))
        commit_round(driver.run, index, after)
        log.info("Round %d (%s) costs %.2f, with %d unserved", index, summary.stage, summary.cost, summary.unserved)
        return after

    def _report(self, summary: Summary) -> None:
        options = self._driver.options
        if options.time_limit_s is None:
            done = summary.improvements / max(1.0, self._usual_pace.improvements)
        else:
            done = (time.time() - options.started_at) / options.time_limit_s
        first, last = STAGE_STARTS["coordination"], STAGE_STARTS["bound"]
        fraction = first + (last - first) * min(1.0, done)
        self._driver.on_progress(Progress("coordination", fraction, summary.cost, summary.unserved))
