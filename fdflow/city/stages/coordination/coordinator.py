"""From a first state of the city, wave after wave of windows, each stored as a round."""

import math
import time
from dataclasses import replace

import numpy as np

from fdflow.budget import Budget
from fdflow.city.parts.merging import Terms, merge
from fdflow.city.parts.state import State, count_paid, missing_pinned
from fdflow.city.run.driver import Driver
from fdflow.city.run.job import Job
from fdflow.city.run.options import Progress
from fdflow.city.stages.coordination.rounds import (
    Round,
    Summary,
    changes_from_dataset,
    round_from_dataset,
    round_to_dataset,
)
from fdflow.city.stages.coordination.spreading import squeezed, wave_start
from fdflow.city.stages.coordination.waves import Pace, next_wave
from fdflow.solver.unserved import reachable_sites
from fdflow.verifier import cost_breakdown

_REAL_GAIN = 0.5  # links
_FIRST_FRACTION, _LAST_FRACTION = 0.3, 0.97


class Coordinator:
    def __init__(self, driver: Driver, pace: Pace) -> None:
        self._driver, self._pace = driver, pace
        self._store, self._city = driver.run.store, driver.run.city
        self._in_reach = reachable_sites(self._city)

    def begin(self, state: State, stage: str, n_paid: int, keeps_links: bool) -> None:
        self._commit(0, state, Summary(stage, 0.0, 0, True, 0.0, n_paid, keeps_links=keeps_links))

    def run(self) -> None:
        """Goes on from the last stored round. After the last wave, it gives back the subchannels that it can."""
        index = len(self._store.names("rounds")) - 1
        before = round_from_dataset(self._store.read(round_name(index)))
        self._driver.elapsed_before_s += max(0.0, before.summary.elapsed_s - self._driver.elapsed_s)
        merge_s = 0.0
        while before.wave.n_jobs:
            self._report(before.summary)
            deadline = self._driver.deadline()
            if before.wave.kind == "repair" and before.summary.failed_repairs == 0:
                deadline = None  # a plan that leaves sites out for want of time is no answer
            if deadline is not None:
                deadline -= merge_s
                if deadline < time.time() + 0.5:
                    break
            names = self._driver.complete(_jobs(index, before, deadline))
            started_at = time.time()
            index += 1
            before = self._commit(index, *self._merge(before, names))
            merge_s = time.time() - started_at
        while state := squeezed(self._city, before.state):
            index += 1
            summary = replace(before.summary, stage="spectrum", n_paid=count_paid(self._city, state.allocation))
            before = self._commit(index, state, summary)

    def _merge(self, before: Round, names: list[str]) -> tuple[State, Summary]:
        wave, summary, city = before.wave, before.summary, self._city
        changes = [change for name in names for change in changes_from_dataset(self._store.read(name))]
        opens = wave.n_paid > summary.n_paid
        least_gain = math.inf if opens else _REAL_GAIN * summary.keeps_links
        state = merge(city, wave_start(city, before), changes, Terms(wave.n_paid, wave.crowding_price, least_gain))
        old, new = (
            (len(missing_pinned(city, one.allocation)), one.allocation.n_unserved) for one in (before.state, state)
        )
        if opens and new >= old:
            state = before.state
        summary = replace(summary, stage=wave.kind, n_paid=max(summary.n_paid, count_paid(city, state.allocation)))
        if wave.kind == "repair":
            failures = 0 if new < old else summary.failed_repairs + 1
            return state, replace(summary, repairs=summary.repairs + 1, failed_repairs=failures)
        gain = summary.cost - cost_breakdown(city, state.allocation).total
        failures = 0 if new < old or gain > _REAL_GAIN * city.prices.link else summary.failed_improvements + 1
        return state, replace(summary, improvements=summary.improvements + 1, failed_improvements=failures)

    def _commit(self, index: int, state: State, summary: Summary) -> Round:
        city, now = self._city, state.allocation
        off_air = missing_pinned(city, now)
        summary = replace(
            summary,
            cost=cost_breakdown(city, now).total,
            unserved=now.n_unserved,
            holds=len(off_air) == 0,
            elapsed_s=self._driver.elapsed_s,
        )
        short = np.flatnonzero(self._in_reach & ~now.served)
        short = np.unique(np.concatenate([short, city.link_from[off_air], city.link_to[off_air]]))
        random = np.random.default_rng([self._driver.options.seed, index])
        after = Round(state, summary, *next_wave(self._driver.run.atlas, state, summary, short, self._pace, random))
        self._store.commit(round_name(index), round_to_dataset(city, after))
        return after

    def _report(self, summary: Summary) -> None:
        options = self._driver.options
        if options.time_limit_s is None:
            done = summary.improvements / max(1.0, self._pace.improvements)
        else:
            done = min(1.0, (time.time() - options.started_at) / options.time_limit_s)
        fraction = _FIRST_FRACTION + (_LAST_FRACTION - _FIRST_FRACTION) * done
        self._driver.on_progress(Progress("coordination", fraction, summary.cost, summary.unserved))


def round_name(index: int) -> str:
    return f"rounds/{index:04d}"


def _jobs(index: int, before: Round, deadline: float | None) -> list[Job]:
    wave = before.wave
    windows_each = (before.window_of_site.max(initial=0) + 1) / wave.n_jobs
    timeout_s = 120 + 30 * windows_each * (wave.effort + 3 * wave.uses_milp)
    return [
        Job("windows", f"windows/{index:04d}-{part:04d}", Budget(1.0, deadline, float(timeout_s)))
        for part in range(wave.n_jobs)
    ]
