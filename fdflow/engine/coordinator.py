"""From a first state of the city, wave after wave of jobs, each merged and stored as a round."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.driver import STAGE_STARTS, Driver
from fdflow.engine.model import AnyCityModel, Outcome
from fdflow.engine.options import Progress
from fdflow.engine.rounds import Round, Score, Summary
from fdflow.engine.worker import merged

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoordinationParams:
    least_wave_s: float = 0.5  # no wave starts with less time than this


PARAMS = CoordinationParams()


class Coordinator:
    def __init__(self, model: AnyCityModel, driver: Driver) -> None:
        """Makes round 0, or goes on from the last stored round."""
        self._model, self._driver = model, driver
        self._merge_s = 0.0  # how long the last wave took to merge, which is kept back from a time limit
        self._now: Round[Any, Any]
        if n_rounds := len(driver.run.store.names("rounds")):
            self._now = driver.run.read_round(n_rounds - 1)
            driver.elapsed_before_s += max(0.0, self._now.summary.elapsed_s - driver.elapsed_s)
        else:
            first = model.start(driver)
            self._commit(None, first, Summary(first.stage))

    def plan_clusters(self) -> None:
        while self._now.wave.kind == "clusters":
            done = (self._now.index + 1) / self._model.n_cluster_waves
            self._run_wave(self._budget, _fraction("clusters", "coordination", done))

    def run_waves(self) -> None:
        """Under a time limit the run first does exactly what it would do without one, and only then works overtime.

        The best round becomes the plan, so more time never gives a dearer one.
        """
        self._report_coordination()
        while self._run_next_wave() or self._polish() or self._begin_overtime():
            self._report_coordination()

    @property
    def _budget(self) -> Budget:
        return self._driver.budget().keeping(
            self._merge_s + self._model.margin_seconds(self._driver.options.time_limit_s)
        )

    @property
    def _has_time(self) -> bool:
        return self._budget.seconds_left >= PARAMS.least_wave_s

    def _run_next_wave(self) -> bool:
        kind, budget = self._now.wave.kind, self._budget
        if kind == "repair" and self._now.summary.failed_repairs == 0:
            budget = budget.without_deadline()  # a plan that leaves sites out for want of time is no answer
        elif kind is None or not self._has_time:
            discard("wave", "the time was up", int(kind is not None))
            return False
        self._run_wave(budget, self._coordinated(self._now.summary.improvements + (kind == "improve")))
        return True

    def _polish(self) -> bool:
        if outcome := self._model.polish(self._now.state):
            self._commit(self._now, outcome, self._now.summary)
        return outcome is not None

    def _begin_overtime(self) -> bool:
        now, has_limit = self._now, self._driver.options.time_limit_s is not None
        if begins := has_limit and self._model.works_overtime and self._has_time and not now.summary.is_overtime:
            self._commit(now, Outcome(now.state, "overtime"), replace(now.summary, is_overtime=True))
        return begins

    def _run_wave(self, budget: Budget, until: float) -> None:
        before = self._now
        self._driver.complete(self._model.wave_jobs(self._driver, before, budget), until)
        started_at = time.time()
        outcome = merged(self._model, self._driver, before)
        old, new = self._model.score(before.state), self._model.score(outcome.state)
        if before.wave.kind != "clusters":
            serves_the_same = new.rank[:-1] == old.rank[:-1] and new.unserved == old.unserved
            outcome = outcome._replace(earned={"windows": old.cost - new.cost} if serves_the_same else {})
        self._commit(before, outcome, self._counted(before, old, new, self._driver.discards))
        self._merge_s = time.time() - started_at

    def _counted(self, before: Round[Any, Any], old: Score, new: Score, discarded: Mapping[str, int]) -> Summary:
        """The summary with this wave among its counts."""
        summary, serves_more = before.summary, new.leaves_out_less(old)
        if before.wave.kind == "repair":
            failures = 0 if serves_more else summary.failed_repairs + (not self._model.may_retry(discarded))
            return replace(summary, repairs=summary.repairs + 1, failed_repairs=failures)
        if before.wave.kind == "improve":
            has_paid = serves_more or old.rank[-1] - new.rank[-1] > self._model.least_gain(old.cost)
            failures = 0 if has_paid else summary.failed_improvements + 1
            return replace(summary, improvements=summary.improvements + 1, failed_improvements=failures)
        return summary

    def _commit(self, before: Round[Any, Any] | None, outcome: Outcome[Any], counts: Summary) -> None:
        driver, score, index = self._driver, self._model.score(outcome.state), before.index + 1 if before else 0
        summary = replace(
            counts,
            stage=outcome.stage,
            cost=score.cost,
            unserved=score.unserved,
            exposed=score.exposed,
            holds=score.pinned_off_air == 0,
            rank=[float(each) for each in score.rank],
            elapsed_s=driver.elapsed_s,
            earned=dict(outcome.earned),
            discarded=driver.take_discards(),
        )
        wave = self._model.next_wave(
            before, outcome.state, summary, np.random.default_rng([driver.options.seed, index])
        )
        self._now = Round(index, outcome.state, summary, wave)
        driver.run.commit_round(self._now)
        log.info("Round %d (%s) costs %.2f, with %d unserved", index, summary.stage, summary.cost, summary.unserved)

    def _report_coordination(self) -> None:
        summary = self._now.summary
        fraction = self._coordinated(summary.improvements)
        self._driver.show(Progress("coordination", fraction, summary.cost, summary.unserved))

    def _coordinated(self, n_improvements: int) -> float:
        """The fraction of the run that is done after so many waves. Under a time limit it goes by the clock."""
        options = self._driver.options
        if options.time_limit_s is None:
            return _fraction("coordination", "bound", n_improvements / max(1.0, self._model.usual_improvements))
        return _fraction("coordination", "bound", (time.time() - options.started_at) / options.time_limit_s)


def _fraction(stage: str, following: str, done: float) -> float:
    """Of the run, when this share of the stage is done."""
    return STAGE_STARTS[stage] + (STAGE_STARTS[following] - STAGE_STARTS[stage]) * min(1.0, done)
