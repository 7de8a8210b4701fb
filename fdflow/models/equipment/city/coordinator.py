"""From an empty city, turn after turn of clusters and then wave after wave of windows, each stored as a round."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.engine.bound import IN_REACH, early_bound_job
from fdflow.engine.driver import STAGE_STARTS, Driver
from fdflow.engine.job import Job
from fdflow.engine.options import Progress
from fdflow.engine.stored import EXPOSURE
from fdflow.models.equipment.branches import with_fibre
from fdflow.models.equipment.city.merges import Merged, merged_parts, part_names
from fdflow.models.equipment.city.merging import pinned_off_air, rank
from fdflow.models.equipment.city.partition import NO_CLUSTER, Partition, is_one_cluster
from fdflow.models.equipment.city.rounds import Round, Summary
from fdflow.models.equipment.city.windows import choose_windows
from fdflow.models.equipment.cluster import hopeless_sites
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoordinationParams:
    improvements: int = 2  # waves, at the usual effort; a city of one cluster has no borders, and gets one
    large_city_effort: float = 0.6  # of each cluster and window, where there are many
    least_sites: int = 12  # below this, a cluster's search and SCIP leave nothing for windows
    settled_gap: float = 0.03  # nor are they worth their time on a plan that is proven this close
    most_failed_repairs: int = 3  # waves in a row
    cluster_time_share: float = 0.7  # of what is left of a time limit
    least_wave_s: float = 1.0  # no wave starts with less time than this
    timeout_s: float = 900.0  # of a job at the usual effort


PARAMS = CoordinationParams()


class Coordinator:
    """Round n is the city before the clusters of turn n. The rounds after the last turn each follow a wave."""

    def __init__(self, driver: Driver, partition: Partition) -> None:
        self._driver, self._store, self._city = driver, driver.run.store, driver.run.network
        self._partition, self._hopeless = partition, hopeless_sites(self._city)
        self._merge_s = 0.0  # how long the last merge took
        self.index = len(self._store.names("rounds")) - 1
        if self.index >= 0:
            self.now = Round.read(self._store, self.index)
            driver.elapsed_before_s += max(0.0, self.now.summary.elapsed_s - driver.elapsed_s)
            return
        fixed_fibre = np.flatnonzero(partition.start.is_new_root & (partition.cluster == NO_CLUSTER))
        first = with_fibre(self._city, fixed_fibre) if partition.n_turns else partition.start
        summary = Summary("previous" if partition.is_inherited else "clusters")
        heard_mw = far_mw(self._city, first) if self._city.has_far_field else None
        self._commit(Merged(first, {}, heard_mw), summary, np.zeros(self._city.n_sites, np.int64))

    def plan_clusters(self) -> None:
        partition = self._partition
        while self.index < partition.n_turns:
            self._report("clusters", "coordination", self.index / partition.n_turns)
            turns_left = partition.n_turns - self.index
            budget = self._budget.share(1 / (turns_left + partition.n_turns * (1 / PARAMS.cluster_time_share - 1)))
            jobs = [Job("cluster", name, budget) for name in part_names(partition, self.index, self.now)]
            merged = self._merged(jobs, beside=[early_bound_job(self._driver)] * (self.index == 0))
            self._commit(merged, replace(self.now.summary, earned=merged.earned), self.now.visits)

    def run_waves(self) -> None:
        """Under a time limit the run first does what it would do without one, and only then works overtime."""
        while True:
            summary, budget = self.now.summary, self._budget
            has_time = budget.seconds_left >= PARAMS.least_wave_s
            self._report("coordination", "bound", summary.improvements / PARAMS.improvements)
            if summary.next_wave == "repair" and summary.failed_repairs == 0:
                self._run_wave(budget.without_deadline())  # sites left out for want of time are no answer
            elif summary.next_wave and has_time:
                self._run_wave(budget)
            elif has_time and budget.deadline is not None and not summary.is_overtime:
                overtime = replace(summary, stage="overtime", is_overtime=True, earned={})
                self._commit(Merged(self.now.design, {}, self.now.far_mw), overtime, self.now.visits)
            else:
                discard("wave", "the time was up", int(bool(summary.next_wave) and not summary.is_overtime))
                return

    @property
    def _budget(self) -> Budget:
        budget = self._driver.budget(PARAMS.timeout_s * max(1.0, self._driver.options.effort)).keeping(self._merge_s)
        return budget if is_one_cluster(self._city) else budget.scaled(PARAMS.large_city_effort)

    def _run_wave(self, budget: Budget) -> None:
        before, city = self.now, self._city
        names = part_names(self._partition, self.index, before)
        merged = self._merged([Job("windows", name, budget) for name in names])
        old, new, visits = rank(city, before.design), rank(city, merged.design), before.visits.copy()
        earned = {"windows": old.cost - new.cost} if new[:3] == old[:3] else {}
        summary = replace(before.summary, stage=before.summary.next_wave, earned=earned)
        if summary.stage == "repair":
            summary = replace(summary, failed_repairs=0 if new[:3] < old[:3] else summary.failed_repairs + 1)
        else:
            summary = replace(summary, improvements=summary.improvements + 1)
        visits[np.concatenate(before.windows)] += 1
        self._commit(merged, summary, visits)

    def _merged(self, jobs: list[Job], beside: Sequence[Job] = ()) -> Merged:
        driver = self._driver
        if self._city.has_far_field:
            beside = [Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s)), *beside]
            jobs = [replace(job, after=(EXPOSURE,)) for job in jobs]
        driver.complete([*beside, *jobs])
        started_at, stored = time.time(), driver.merged_by_a_worker(self.index + 1)
        merged = (
            merged_parts(driver.run, self._partition, self.index, self.now) if stored is None else Merged.of(stored)
        )
        self._merge_s = time.time() - started_at
        return merged

    def _commit(self, merged: Merged, summary: Summary, visits: Ints) -> None:
        design = merged.design
        self.index, worth = self.index + 1, rank(self._city, design)
        kind, seeds = self._next_wave(design, summary) if self.index >= self._partition.n_turns else ("", visits[:0])
        random = np.random.default_rng([self._driver.options.seed, self.index])
        seeds = seeds[np.lexsort((random.random(len(seeds)), visits[seeds]))]
        windows = choose_windows(self._city, design, seeds, random) if len(seeds) else ()
        summary = replace(
            summary,
            cost=worth.cost,
            unserved=worth.unserved,
            exposed=worth.exposed,
            holds=worth.pinned_off_air == 0,
            elapsed_s=self._driver.elapsed_s,
            next_wave=kind if windows else "",
            discarded=self._driver.take_discards(),
        )
        self.now = Round(design, summary, visits, windows, merged.far_mw)
        self.now.commit(self._driver.run, self.index)
        log.info("Round %d (%s): %s", self.index, summary.stage, worth)

    def _next_wave(self, design: Design, summary: Summary) -> tuple[str, Ints]:
        """Its kind, and the sites from which its windows may grow."""
        left_out = self._left_out(design)
        if len(left_out) and summary.failed_repairs < PARAMS.most_failed_repairs:
            return "repair", left_out
        in_reach = np.flatnonzero(self._city.has_demand & ~self._hopeless[0])
        gap, partition = self._gap(design), self._partition
        is_settled = len(in_reach) < PARAMS.least_sites or partition.is_inherited or gap <= PARAMS.settled_gap
        usual_waves = 0 if is_settled else min(PARAMS.improvements, len(partition.turn))
        goes_on = gap > OPTIMAL_GAP if summary.is_overtime else summary.improvements < usual_waves
        return "improve", in_reach if goes_on else in_reach[:0]

    def _gap(self, design: Design) -> float:
        """To the early bound, which says nothing of a design that leaves more sites out than it does."""
        name, cost = f"bounds/{IN_REACH}", rank(self._city, design).cost
        bound = self._store.read(name).attrs["value"] if self._store.has(name) else None
        return 1.0 if bound is None or len(self._left_out(design)) else 1 - bound / cost if cost else 0.0

    def _left_out(self, design: Design) -> Ints:
        """The sites that some plan might serve or protect, and the ends of pinned links that are off the air."""
        unservable, unprotectable = self._hopeless
        left_out = np.flatnonzero(~design.served & ~unservable | design.exposed & ~unprotectable)
        return np.union1d(left_out, self._city.ends[pinned_off_air(self._city, design)])

    def _report(self, stage: str, following: str, done: float) -> None:
        options, summary = self._driver.options, self.now.summary
        if options.time_limit_s is not None and stage == "coordination":
            done = (time.time() - options.started_at) / options.time_limit_s
        fraction = STAGE_STARTS[stage] + (STAGE_STARTS[following] - STAGE_STARTS[stage]) * min(1.0, done)
        figures = (summary.cost, summary.unserved) if stage == "coordination" else ()
        self._driver.on_progress(Progress(stage, fraction, *figures))
