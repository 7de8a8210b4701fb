"""Planning a city, stage by stage. Every stage skips what the store holds already, so a second call resumes."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from fdflow.budget import Budget
from fdflow.city.jobs import IN_REACH
from fdflow.city.parts.merging import Terms, merge, split_into_branches
from fdflow.city.parts.state import Change, State, as_change, count_paid
from fdflow.city.run.driver import Driver
from fdflow.city.run.job import Job, RunJobs
from fdflow.city.run.options import PlanOptions, Progress
from fdflow.city.run.record import RunRecord
from fdflow.city.run.stored import StoredRun
from fdflow.city.stages import clusters
from fdflow.city.stages.coordination.coordinator import Coordinator, round_name
from fdflow.city.stages.coordination.waves import Pace, usual_waves
from fdflow.city.stages.publish import best_round, bound_job, plan_dataset, prove_bound
from fdflow.city.stages.start import copy_paths, inherit_plan
from fdflow.errors import FdflowError
from fdflow.formats.iterations import iterations_from_dataset
from fdflow.formats.problem_file import problem_from_dataset
from fdflow.model.allocation import Allocation
from fdflow.radio.city import build_city, city_to_dataset
from fdflow.radio.paths import count_blocks, geometry_key
from fdflow.result import Unserved
from fdflow.scenario.dataset import scenario_to_dataset
from fdflow.scenario.model import Scenario
from fdflow.solver.unserved import explain_unserved
from fdflow.store.run_store import RunStore

_PROBED_CLUSTERS = 4


def _explain(run: StoredRun, state: State) -> Mapping[str, Unserved]:
    return explain_unserved(run.city, state.allocation.served)


def plan_city(
    scenario: Scenario,
    store: RunStore,
    run_jobs: RunJobs,
    options: PlanOptions,
    on_progress: Callable[[Progress], None],
    previous: RunStore | None = None,
    explain: Callable[[StoredRun, State], Mapping[str, Unserved]] = _explain,
) -> RunRecord:
    """`previous` lends its traced paths, where the geometry is the same, and its plan as a start."""
    driver = start_run(scenario, store, run_jobs, options, on_progress)
    if store.has("plan"):
        return driver.run.record()
    with driver.stage("channels", 0.05):
        trace_channels(driver, previous)
    with driver.stage("clusters", 0.15):
        planned = _plan_clusters(driver)
    with driver.stage("coordination", 0.3):
        coordinator = Coordinator(driver, _pace(driver))
        if not store.has(round_name(0)):
            _begin(driver, coordinator, planned, previous)
        coordinator.run()
    with driver.stage("bound", 0.97):
        index, state, summaries = best_round(store)
        bound = prove_bound(driver, index, state.allocation.served)
    reasons = explain(driver.run, state)
    store.commit("plan", plan_dataset(driver, state, summaries, bound, reasons))
    return driver.run.record()


def start_run(
    scenario: Scenario,
    store: RunStore,
    run_jobs: RunJobs,
    options: PlanOptions,
    on_progress: Callable[[Progress], None],
) -> Driver:
    if not store.has("scenario"):
        store.commit("scenario", scenario_to_dataset(scenario))
    if not store.has("run"):
        attrs = {"method": options.method, "seed": options.seed, "effort": options.effort}
        store.commit("run", xr.Dataset(attrs=attrs | {"geometry": geometry_key(scenario)}))
    return Driver(StoredRun(store), run_jobs, options, on_progress)


def trace_channels(driver: Driver, previous: RunStore | None) -> None:
    run, store = driver.run, driver.run.store
    if store.has("city"):
        return
    if previous is not None:
        copy_paths(previous, store)
    jobs = [Job("paths", f"paths/{index:04d}", Budget(timeout_s=900)) for index in range(count_blocks(run.scenario))]
    names = driver.complete(jobs)
    if len(names) < len(jobs):
        raise FdflowError(
            f"{len(jobs) - len(names)} blocks of paths could not be traced. Run the command again to retry."
        )
    run.city = build_city(run.scenario, (store.read(name) for name in names))
    store.commit("city", city_to_dataset(run.city))


def _plan_clusters(driver: Driver) -> list[str]:
    """The names of the clusters that were planned. Windows later take on the sites of those that failed."""
    store, method = driver.run.store, driver.options.method
    if store.has(round_name(0)):
        return store.names("clusters")
    if not store.has("partition"):
        store.commit(
            "partition", xr.Dataset({"cluster": ("site", driver.run.atlas.clusters(clusters.CLUSTER_SITES[method]))})
        )
    site_cluster = store.read("partition")["cluster"].values
    sizes = np.bincount(site_cluster[site_cluster >= 0])
    if not store.has("spectrum"):
        n_paid = _choose_subchannels(driver, len(sizes)) if len(sizes) > 1 and method == "auto" else None
        store.commit("spectrum", xr.Dataset(attrs={"paid_subchannels": n_paid}))
    deadline, timeout_s = driver.deadline(0.7), 120.0 if method == "auto" else 3600.0
    jobs = [
        Job("cluster", f"clusters/{index:04d}", Budget(1.0, deadline, timeout_s))
        for index in np.argsort(-sizes, kind="stable")
    ]
    done = driver.complete([bound_job(driver, IN_REACH, driver.deadline(0.3)), *jobs])
    return sorted(name for name in done if name.startswith("clusters/"))


def _choose_subchannels(driver: Driver, n_clusters: int) -> int:
    sample = np.unique(np.linspace(0, n_clusters - 1, _PROBED_CLUSTERS).round().astype(int))
    jobs = [
        Job("probe", f"probes/{index:04d}", Budget(timeout_s=120))
        for index in sample
        if clusters.is_worth_probing(driver.run.city)
    ]
    return clusters.choose_subchannels(driver.run.city, [driver.run.store.read(name) for name in driver.complete(jobs)])


def _pace(driver: Driver) -> Pace:
    """The paper's method has no windows of its own, so they only mend what merging its clusters broke."""
    if driver.options.method == "paper":
        return Pace(0)
    if driver.options.time_limit_s is not None:
        return Pace(math.inf)
    has_borders = driver.run.store.read("partition")["cluster"].max() > 0
    effort = driver.options.effort
    return Pace(int(usual_waves(driver.run.city.n_sites) * effort**2) if has_borders else 0, effort)


def _begin(driver: Driver, coordinator: Coordinator, planned: list[str], previous: RunStore | None) -> None:
    """Starts from the earlier plan if most of it still holds, and otherwise from the clusters."""
    run, city = driver.run, driver.run.city
    n_paid = run.store.read("spectrum").attrs["paid_subchannels"]
    if previous is not None:
        state = inherit_plan(city, run.atlas, previous)
        if 2 * (state.allocation.served & city.has_demand).sum() > city.has_demand.sum():
            coordinator.begin(state, "previous", count_paid(city, state.allocation), keeps_links=True)
            return
    changes = [change for name in planned if (change := _cluster_change(run, name, is_alone=n_paid is None))]
    branches = [branch for change in changes for branch in split_into_branches(run.atlas, change)]
    branches.sort(key=lambda branch: not city.is_pinned[branch.links].any())
    terms = Terms(int((~city.is_access).sum()) if n_paid is None else n_paid)
    state = merge(city, State.of(city, Allocation.empty(city)), branches, terms)
    coordinator.begin(state, "clusters", n_paid or count_paid(city, state.allocation), keeps_links=False)


def _cluster_change(run: StoredRun, name: str, is_alone: bool) -> Change | None:
    problem = problem_from_dataset(run.store.read(f"{name}/problem"), f"{run.store.url}/{name}/problem")
    state = clusters.cluster_state(problem, iterations_from_dataset(run.store.read(f"{name}/iterations")), is_alone)
    if state is None:
        return None
    site_cluster = run.store.read("partition")["cluster"].values
    sites, links = clusters.cluster_parts(run.atlas, site_cluster, int(name.rpartition("/")[2]))
    return as_change(state, sites, links, problem.is_root)
