"""The city's first state: from an earlier run's plan, or else from clusters that workers plan by themselves."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.bound import early_bound_job
from fdflow.engine.driver import STAGE_STARTS, Driver
from fdflow.engine.job import Job
from fdflow.engine.record import ClusterRow
from fdflow.models.paper.city.districts.inheriting import inherit
from fdflow.models.paper.city.merging import Terms, merge, split_into_branches
from fdflow.models.paper.city.methods import Surroundings
from fdflow.models.paper.city.state import Change, CityState, as_change, state_from_dataset, state_to_dataset
from fdflow.models.paper.files.iterations import cluster_groups, iterations_from_dataset
from fdflow.models.paper.files.problem_file import problem_from_dataset
from fdflow.models.paper.history import best_among_neighbours, best_iteration
from fdflow.models.paper.network import Network, cut_problem
from fdflow.models.paper.search.warm_up import warm_up
from fdflow.models.paper.stages.districts import joined, wave_jobs
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.stages.spectrum import choose_subchannels
from fdflow.models.paper.verifier import find_violations
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

_TIME_SHARE = 0.7  # of what is left of a time limit; the rest is for merging several clusters
EARLIER = "earlier"  # the group that holds an earlier run's plan, and the label of the merge that takes it in


def plan_clusters(run: PaperRun, driver: Driver, may_inherit: bool = False) -> None:
    """Districts are not planned while the run may yet start from an earlier plan."""
    store, method = run.store, run.method
    if not store.has("partition"):
        store.commit("partition", _partition(run))
    sizes = np.bincount(run.site_cluster[run.site_cluster >= 0])
    if not store.has("spectrum"):
        n_paid = choose_subchannels(run, driver, len(sizes)) if len(sizes) > 1 and method.improves else None
        store.commit("spectrum", xr.Dataset(attrs={"paid_subchannels": n_paid}))
    log.info("Planning %d clusters on %s paid subchannels", len(sizes), run.n_paid or "their own choice of")
    budget = driver.budget(method.cluster_timeout_s).share(_TIME_SHARE if len(sizes) > 1 else 1)
    if run.has_districts:
        jobs = [] if may_inherit else wave_jobs(run, None, budget)
    else:
        jobs = [Job("cluster", f"clusters/{index:04d}", budget) for index in np.argsort(-sizes, kind="stable")]
    driver.complete([early_bound_job(driver), *jobs], until=STAGE_STARTS["coordination"])


def _partition(run: PaperRun) -> xr.Dataset:
    cluster = run.graph.clusters(run.method.cluster_sites)
    partition = xr.Dataset({"cluster": ("site", cluster)})
    if not run.has_districts:
        return partition
    return partition.assign(district=("site", run.layout.divide(cluster, np.random.default_rng(run.options.seed))))


def cluster_job(run: PaperRun, label: str, budget: Budget) -> dict[str, xr.Dataset]:
    index = int(label)
    sites, links = run.graph.cluster_parts(run.site_cluster, index)
    problem = cut_problem(run.city, sites, links)
    around = None if run.n_paid is None else Surroundings(run.n_paid, run.far_margin)
    warm_up()  # not to be timed
    started_at = time.time()
    steps = run.method.solve_cluster(problem, around, [run.options.seed, index], budget)
    return cluster_groups(problem, sites, links, steps, started_at)


def cluster_row(run: PaperRun, name: str) -> ClusterRow:
    stored, is_root = run.store.read(f"{name}/iterations"), run.city.is_root[run.cluster_positions(name)[0]]
    iterations = iterations_from_dataset(stored)
    best = best_iteration(iterations)
    found = best_iteration(step for step in iterations if step.stage in ("start", "search")) or best
    return ClusterRow(
        cluster=int(name.rpartition("/")[2]),
        sites=int((~is_root).sum()),
        roots=int(is_root.sum()),
        links=int(best.allocation.is_powered.sum()) if best else 0,
        unserved=best.allocation.n_unserved if best else int((~is_root).sum()),
        search_cost=found.cost if found else 0.0,
        milp_cost=best.cost if best else 0.0,
        solve_s=stored.attrs["solve_s"],
    )


def inherited_state(run: PaperRun, driver: Driver) -> CityState | None:
    """What still holds of an earlier run's plan, if that serves most sites."""
    city = run.city
    if driver.previous is None or (earlier := _earlier_plan(city, driver.previous)) is None:
        return None
    state = _what_holds(run, driver, earlier)
    if 2 * (state.allocation.served & city.has_demand).sum() <= city.has_demand.sum():
        discard("plan", "the earlier run's, since it no longer serves most sites")
        return None
    discard("plan", "a cluster's, since the earlier run's plan is the start", len(_cluster_changes(run)))
    return state


def merged_clusters(run: PaperRun) -> CityState:
    """Windows later take on the sites of the clusters that failed."""
    if run.has_districts:
        return joined(run, None)
    branches = [branch for change in _cluster_changes(run) for branch in split_into_branches(run.graph, change)]
    branches.sort(key=lambda branch: not run.city.is_pinned[branch.links].any())
    return _merge_into_nothing(run, branches, run.n_paid)


def _merge_into_nothing(run: PaperRun, branches: Sequence[Change], n_paid: int | None) -> CityState:
    city = run.city
    n_open = int((~city.is_access).sum()) if n_paid is None else n_paid
    terms = Terms("branch", n_open, far_margin=run.far_margin, is_of_clusters=n_paid is not None)
    return merge(city, CityState.empty(city), branches, terms)


def _what_holds(run: PaperRun, driver: Driver, earlier: CityState) -> CityState:
    """The earlier plan as it is, if it holds in this city; or else each of its branches that can be made to."""
    city = run.city
    if run.has_districts:
        run.store.commit(EARLIER, state_to_dataset(city, earlier))  # a worker may not reach the earlier run's store
        stored = driver.merged_by_a_worker("inherit", f"merges/{EARLIER}")
        return _inherited_plan(run) if stored is None else state_from_dataset(stored)
    if not find_violations(city, earlier.allocation):
        return CityState.of(city, earlier.allocation)
    whole = as_change(earlier, np.arange(city.n_sites), np.arange(city.n_links), city.is_root)
    return _merge_into_nothing(run, list(split_into_branches(run.graph, whole)), None)


def inherit_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    return state_to_dataset(run.city, _inherited_plan(run))


def _inherited_plan(run: PaperRun) -> CityState:
    """In a city that has districts."""
    return inherit(run.city, run.graph, state_from_dataset(run.store.read(EARLIER)))


def _earlier_plan(city: Network, previous: RunStore) -> CityState | None:
    """On the sites and links that this city still has, and unchecked."""
    if not previous.has("plan"):
        return None
    stored = previous.read("plan")
    if "subchannel" not in stored.sizes:
        discard("plan", "the earlier run's, since it has a catalogue and this one has none")
        return None
    if stored.sizes["subchannel"] != city.n_subchannels:
        discard("plan", "the earlier run's, since it has another number of subchannels")
        return None
    sites, senders, receivers = (city.find_sites(stored[name].values) for name in ("site", "from", "to"))
    links = np.where((senders >= 0) & (receivers >= 0), city.find_links(senders, receivers), -1)
    old = state_from_dataset(stored.isel(link=links >= 0))
    served = ~city.has_demand
    served[sites[(sites >= 0) & old.allocation.served]] = True
    return CityState(replace(old.allocation, links=links[links >= 0], served=served), old.target)


def _cluster_changes(run: PaperRun) -> list[Change]:
    return [change for name in run.store.names("clusters") if (change := _cluster_change(run, name))]


def _cluster_change(run: PaperRun, name: str) -> Change | None:
    """What a cluster brings to the city, moved onto the first subchannels."""
    problem = problem_from_dataset(run.store.read(f"{name}/problem"), f"{run.store.url}/{name}/problem")
    iterations, is_alone = iterations_from_dataset(run.read_result(f"{name}/iterations")), run.n_paid is None
    best = best_iteration(iterations) if is_alone else best_among_neighbours(problem, iterations)
    if best is None:
        discard("plan", "a cluster's, since none of its iterates holds")
        return None
    state, paid = CityState.of(problem, best.allocation), np.flatnonzero(~problem.is_access)
    order = np.arange(problem.n_subchannels)
    if is_alone or best.stage == "paper":
        order[paid] = paid[np.argsort(~state.target[:, paid].any(axis=0), kind="stable")]
    change = as_change(state, *run.cluster_positions(name), problem.is_root)
    return replace(change, target=change.target[:, order])
