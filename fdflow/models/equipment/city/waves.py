"""Waves of clusters and then of windows: which comes next, and its jobs."""

import math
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
from fdflow.models.equipment.city.windows import choose_windows, premium_around
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.objective import pinned_off_air
from fdflow.models.equipment.part_solver import hopeless_sites


@dataclass(frozen=True)
class WaveParams:
    improvements: int = 2  # waves, at the usual effort; the first that fails is the last, unless money must move
    budget_improvements: int = 4  # in a city of several clusters, which were planned without regard to the budget
    real_gain: float = 0.1  # of the cheapest radio's price; a wave that saves less has only shaved watts, and fails
    large_city_effort: float = 0.6  # of each cluster and window, where there are many
    full_effort_sites: int = 2500  # in a larger city that effort falls with the root of the size
    least_effort: float = 0.25
    # Windows save far less for each second than clusters do, so a large city's lie only where it is dearest.
    sites_per_two_windows: int = 1000  # in one wave
    paying_share: float = 0.005  # of the cost; a wave there that saves less is the last
    least_sites: int = 12  # below this, a cluster's search and SCIP leave nothing for windows
    settled_gap: float = 0.03  # nor are they worth their time on a plan that is proven this close
    most_failed_repairs: int = 3  # waves in a row
    cluster_time_share: float = 0.7  # of what is left of a time limit
    timeout_s: float = 900.0  # of a job at the usual effort


PARAMS = WaveParams()
VALUE_BOUND = "bounds/value"


def effort_of_parts(n_sites: int) -> float:
    """In a city of several clusters."""
    falling = PARAMS.large_city_effort * math.sqrt(PARAMS.full_effort_sites / n_sites)
    return min(PARAMS.large_city_effort, max(falling, PARAMS.least_effort))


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
        is_choosy = kind == "improve" and self._is_choosy and not summary.is_overtime
        promise = premium_around(city, design)[seeds] if is_choosy else np.zeros(len(seeds))
        seeds = seeds[np.lexsort((random.random(len(seeds)), -promise, visits[seeds]))]
        windows = choose_windows(city, design, seeds, random) if len(seeds) else ()
        if is_choosy:
            windows = windows[: 2 * math.ceil(city.n_sites / PARAMS.sites_per_two_windows)]
        return PartsWave(kind if windows else None, visits, windows)

    def jobs(self, driver: Driver, now: EquipmentRound, budget: Budget) -> list[Job]:
        city, partition, is_of_clusters = self.run.city, self.run.partition, now.wave.kind == "clusters"
        budget = replace(budget, timeout_s=PARAMS.timeout_s * max(1.0, budget.effort))
        budget = budget if is_one_cluster(city) else budget.scaled(effort_of_parts(city.n_sites))
        if is_of_clusters:
            budget = budget.share(1 / (partition.n_waves / PARAMS.cluster_time_share - now.index))
        survey = [Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s))] * self.run.needs_exposure
        early = early_bound_job(driver)
        early = replace(early, kind="value", name=VALUE_BOUND) if city.weighs_money else early
        bound = [early] * (is_of_clusters and now.index == 0)
        kind, after = "cluster" if is_of_clusters else "windows", tuple(job.name for job in survey)
        return [*survey, *bound, *(Job(kind, name, budget, after) for name in part_names(partition, now))]

    def least_gain(self, cost: float) -> float:
        """For a wave of windows to have paid."""
        least_gain = PARAMS.real_gain * self.run.city.catalogue.price_unit
        return max(least_gain, PARAMS.paying_share * cost) if self._is_choosy else least_gain

    @property
    def _is_choosy(self) -> bool:
        """Where values or a budget choose the sites, cheap places matter as much as dear ones."""
        return not (is_one_cluster(self.run.city) or self.run.city.weighs_money)

    @cached_property
    def _hopeless(self) -> tuple[Bools, Bools]:
        return hopeless_sites(self.run.city)

    def _kind_and_seeds(self, design: Design, summary: Summary) -> tuple[WaveKind, Ints]:
        """The seeds are the sites from which windows may grow."""
        left_out = self._left_out(design)
        city, partition = self.run.city, self.run.partition
        in_reach = np.flatnonzero(city.has_demand & ~self._hopeless[0])
        if city.weighs_money and partition.is_inherited and not partition.n_waves and summary.repairs == 0:
            # An earlier plan that still holds may now have more money, or sites of more value.
            left_out = np.union1d(left_out, in_reach[~design.served[in_reach] | design.exposed[in_reach]])
        if len(left_out) and summary.failed_repairs < PARAMS.most_failed_repairs:
            return "repair", left_out
        gap = 1.0 if len(left_out) else self._gap(summary.cost)
        is_settled = len(in_reach) < PARAMS.least_sites or partition.is_settled or gap <= PARAMS.settled_gap
        is_settled |= (is_one_cluster(city) or self._is_choosy) and summary.failed_improvements > 0
        moves_money = bool(city.budget) and not is_one_cluster(city)
        usual_waves = 0 if is_settled else PARAMS.budget_improvements if moves_money else PARAMS.improvements
        goes_on = gap > OPTIMAL_GAP if summary.is_overtime else summary.improvements < usual_waves
        return "improve", in_reach if goes_on else in_reach[:0]

    def _gap(self, cost: float) -> float:
        """To the early bound, which holds for a design that leaves out no site in reach."""
        store = self.run.store
        bound = store.read(EARLY_BOUND).attrs["value"] if store.has(EARLY_BOUND) else None
        return 1.0 if bound is None else 1 - bound / cost if cost else 0.0

    def _left_out(self, design: Design) -> Ints:
        """The sites to be served or protected whatever it costs, and the ends of pinned links that are off the air."""
        city, (unservable, unprotectable) = self.run.city, self._hopeless
        is_left_out = (~design.served & ~unservable | design.exposed & ~unprotectable) & ~city.has_value
        left_out = np.flatnonzero(is_left_out & (not city.budget))
        return np.union1d(left_out, city.ends[pinned_off_air(city, design)])
