"""Waves of clusters and then of windows: which comes next, and its jobs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.engine.bound import EARLY_BOUND, early_bound_job
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.rounds import Summary, WaveKind
from fdflow.engine.stored import EXPOSURE
from fdflow.models.equipment.city.merges import part_names
from fdflow.models.equipment.city.partition import is_one_cluster
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun, PartsWave
from fdflow.models.equipment.city.windows import choose_windows
from fdflow.models.equipment.cluster import hopeless_sites
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.objective import pinned_off_air


@dataclass(frozen=True)
class WaveParams:
    improvements: int = 2  # waves, at the usual effort; a city of one cluster has no borders, and gets one
    large_city_effort: float = 0.6  # of each cluster and window, where there are many
    least_sites: int = 12  # below this, a cluster's search and SCIP leave nothing for windows
    settled_gap: float = 0.03  # nor are they worth their time on a plan that is proven this close
    most_failed_repairs: int = 3  # waves in a row
    cluster_time_share: float = 0.7  # of what is left of a time limit
    timeout_s: float = 900.0  # of a job at the usual effort


PARAMS = WaveParams()


@dataclass(eq=False)
class Waves:
    """Round n is the city before the clusters of wave n. Each round after those has a wave of windows, or none."""

    run: EquipmentRun

    def after(
        self, before: EquipmentRound | None, design: Design, summary: Summary, random: np.random.Generator
    ) -> PartsWave:
        city = self.run.city
        visits = before.wave.visits.copy() if before else np.zeros(city.n_sites, np.int64)
        if before and before.wave.windows and summary.stage != "overtime":
            visits[np.concatenate(before.wave.windows)] += 1
        if (before.index + 1 if before else 0) < self.run.partition.n_waves:
            return PartsWave("clusters", visits)
        kind, seeds = self._kind_and_seeds(design, summary)
        seeds = seeds[np.lexsort((random.random(len(seeds)), visits[seeds]))]
        windows = choose_windows(city, design, seeds, random) if len(seeds) else ()
        return PartsWave(kind if windows else None, visits, windows)

    def jobs(self, driver: Driver, now: EquipmentRound, budget: Budget) -> list[Job]:
        city, partition, is_of_clusters = self.run.city, self.run.partition, now.wave.kind == "clusters"
        budget = replace(budget, timeout_s=PARAMS.timeout_s * max(1.0, budget.effort))
        budget = budget if is_one_cluster(city) else budget.scaled(PARAMS.large_city_effort)
        if is_of_clusters:
            budget = budget.share(1 / (partition.n_waves / PARAMS.cluster_time_share - now.index))
        survey = [Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s))] * city.has_far_field
        bound = [early_bound_job(driver)] * (is_of_clusters and now.index == 0)
        kind, after = "cluster" if is_of_clusters else "windows", tuple(job.name for job in survey)
        return [*survey, *bound, *(Job(kind, name, budget, after) for name in part_names(partition, now))]

    @cached_property
    def _hopeless(self) -> tuple[Bools, Bools]:
        return hopeless_sites(self.run.city)

    def _kind_and_seeds(self, design: Design, summary: Summary) -> tuple[WaveKind, Ints]:
        """The seeds are the sites from which windows may grow."""
        left_out = self._left_out(design)
        if len(left_out) and summary.failed_repairs < PARAMS.most_failed_repairs:
            return "repair", left_out
        in_reach, partition = np.flatnonzero(self.run.city.has_demand & ~self._hopeless[0]), self.run.partition
        gap = 1.0 if len(left_out) else self._gap(summary.cost)
        is_settled = len(in_reach) < PARAMS.least_sites or partition.is_inherited or gap <= PARAMS.settled_gap
        usual_waves = 0 if is_settled else min(PARAMS.improvements, len(partition.wave))
        goes_on = gap > OPTIMAL_GAP if summary.is_overtime else summary.improvements < usual_waves
        return "improve", in_reach if goes_on else in_reach[:0]

    def _gap(self, cost: float) -> float:
        """To the early bound, which holds for a design that leaves out no site in reach."""
        store = self.run.store
        bound = store.read(EARLY_BOUND).attrs["value"] if store.has(EARLY_BOUND) else None
        return 1.0 if bound is None else 1 - bound / cost if cost else 0.0

    def _left_out(self, design: Design) -> Ints:
        """The sites that some plan might serve or protect, and the ends of pinned links that are off the air."""
        city, (unservable, unprotectable) = self.run.city, self._hopeless
        left_out = np.flatnonzero(~design.served & ~unservable | design.exposed & ~unprotectable)
        return np.union1d(left_out, city.ends[pinned_off_air(city, design)])
