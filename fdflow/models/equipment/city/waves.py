"""Waves of clusters and then of windows: which comes next, where its windows lie, and its jobs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.networks import site_graph
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.core.tiling import members_of
from fdflow.engine.bound import EARLY_BOUND, early_bound_job
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.rounds import Summary, WaveKind
from fdflow.engine.stored import EXPOSURE
from fdflow.models.equipment.branches import label_branches, roots_of
from fdflow.models.equipment.city.merges import part_names
from fdflow.models.equipment.city.partition import is_one_cluster, ties_of
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun, PartsWave
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import pinned_off_air
from fdflow.models.equipment.part_solver import hopeless_sites
from fdflow.models.shared.grouping import Units


@dataclass(frozen=True)
class WaveParams:
    improvements: int = 2  # waves, at the usual effort; a city of one cluster stops at the first that fails
    budget_improvements: int = 4  # in a city of several clusters, which were planned without regard to the budget
    real_gain: float = 0.1  # of the cheapest radio's price; a wave that saves less has only shaved watts, and fails
    large_city_effort: float = 0.6  # of each cluster and window, where there are many
    least_sites: int = 12  # below this, a cluster's search and SCIP leave nothing for windows
    settled_gap: float = 0.03  # nor are they worth their time on a plan that is proven this close
    most_failed_repairs: int = 3  # waves in a row
    cluster_time_share: float = 0.7  # of what is left of a time limit
    timeout_s: float = 900.0  # of a job at the usual effort


PARAMS = WaveParams()
VALUE_BOUND = "bounds/value"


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
        survey = [Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s))] * self.run.needs_exposure
        early = early_bound_job(driver)
        early = replace(early, kind="value", name=VALUE_BOUND) if city.weighs_money else early
        bound = [early] * (is_of_clusters and now.index == 0)
        kind, after = "cluster" if is_of_clusters else "windows", tuple(job.name for job in survey)
        return [*survey, *bound, *(Job(kind, name, budget, after) for name in part_names(partition, now))]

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
        is_settled |= is_one_cluster(self.run.city) and summary.failed_improvements > 0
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


@dataclass(frozen=True)
class GrowthParams:
    rivals: int = 2  # that each take on all of a city of one cluster
    sites: int = 120
    unserved_sites: int = 80  # beyond those
    nearest_branches: int = 3  # of a seed's neighbours, which its window has whatever their size
    most_sites: int = 300  # unless the seed's own branch has more
    surrounding_sites: int = 2000  # among which a window grows, so that choosing it takes no longer in a larger city


GROWTH = GrowthParams()


def choose_windows(
    network: EquipmentNetwork, design: Design, seeds: Ints, random: np.random.Generator
) -> tuple[Ints, ...]:
    """Each grows from the next seed that no window before it comes near."""
    if is_one_cluster(network):
        return (np.flatnonzero(~network.is_root),) * GROWTH.rivals
    label, is_root, ties = label_branches(network, design), roots_of(network, design), ties_of(network)
    in_use = site_graph(network.n_sites, *network.ends[np.union1d(design.links, np.flatnonzero(network.is_pinned))].T)
    in_use, tree, branches = csr_array(in_use + in_use.T), KDTree(network.xyz_m[:, :2]), members_of(label)
    sizes, is_free, windows = np.bincount(label), ~is_root, []

    def tied_to(sites: Ints) -> Ints:
        return np.union1d(sites, ties[sites].indices)

    def whole_branches(sites: Ints) -> Ints:
        return np.sort(np.concatenate([branches[index] for index in np.unique(label[sites])]))

    for seed in seeds:
        neighbours = ties.indices[ties.indptr[seed] : ties.indptr[seed + 1]]
        if not (is_free[seed] and (is_free[neighbours] | is_root[neighbours]).all()):
            continue
        neighbours = neighbours[np.argsort(-ties.data[ties.indptr[seed] : ties.indptr[seed + 1]], kind="stable")]
        core = np.append(seed, neighbours[is_free[neighbours]])
        core = core[np.sort(np.unique(label[core], return_index=True)[1])][: 1 + GROWTH.nearest_branches]
        core = core[: max(1, (sizes[label[core]].cumsum() <= GROWTH.most_sites).sum())]
        near = whole_branches(np.append(core, tree.query(tree.data[seed], min(tree.n, GROWTH.surrounding_sites))[1]))
        near_ties = ties[near][:, near]
        units = Units(near_ties, is_root[near], label[near], is_free[near])
        units.grow(np.searchsorted(near, core).tolist(), GROWTH.sites, random)
        is_unserved = is_free[near] & ~design.served[near] & (sizes[label[near]] == 1)
        members = near[_with_unserved(near_ties, units.group_of_site() == 0, is_unserved)]
        windows.append(members := _with_own_fibre(members, tied_to(members), design.is_new_root, in_use))
        beside = tied_to(members)
        is_free[whole_branches(np.append(beside, tied_to(beside[is_root[beside]])))] = False
    return tuple(windows)


def _with_unserved(ties: csr_array, is_member: Bools, is_unserved: Bools) -> Bools:
    """Adds those that are tied to it most closely, since a window otherwise grows towards whole branches."""
    pull = (ties @ is_member) * (is_unserved & ~is_member)
    nearest = np.argsort(-pull, kind="stable")[: GROWTH.unserved_sites]
    return np.asarray(is_member | np.isin(np.arange(len(pull)), nearest[pull[nearest] > 0]))


def _with_own_fibre(members: Ints, beside: Ints, is_new_root: Bools, in_use: csr_array) -> Ints:
    """Adds each new root that has links to these sites alone, so that the search may give its fibre up."""
    own = [root for root in beside[is_new_root[beside]] if np.isin(in_use[[root]].indices, members).all()]
    return np.union1d(members, np.array(own, np.int64))
