"""What a worker does for a study: trace some paths, plan one point, or choose the best plans for a batch of points."""

import math
import time

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdflow.core.budget import Budget
from fdflow.engine.job import Job
from fdflow.engine.options import PlanOptions
from fdflow.models.paper import bound
from fdflow.models.paper.city.network import build_city, trace_city
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.problem import cut_problem
from fdflow.models.paper.solve import solve
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.runs import jobs as city_jobs
from fdflow.runs.planning import plan_city
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from fdflow.study.equipment_points import paths_group, plan_equipment, share_equipment, storable
from fdflow.study.layout import Point, Study, read_point_scenario, read_points
from fdflow.study.sharing import best_plan

# A scenario within both limits is solved as one problem.
MOST_SITES_IN_ONE = 40
MOST_LINKS_IN_ONE = 600
_BATCH = 8
_HUNG_AFTER_S = 6 * 3600.0


def warm_up(scenario: Scenario | None = None) -> None:
    """Compiles every kernel that this scenario needs, or any; or loads it from the cache."""
    city_jobs.warm_up(scenario)
    if scenario is None or scenario.catalogue is None:
        bound.warm_up()


def path_jobs(study: Study) -> list[Job]:
    """With a catalogue, each geometry is traced once, as that of the first point that has it."""
    jobs: dict[str, list[Job]] = {}
    for number, point in enumerate(study.points):
        if study.scenarios[point.scenario].catalogue is not None:
            scenario = apply_overrides(study.scenarios[point.scenario], point.settings)
            group = paths_group(scenario)
            names = (f"{group}/{index:04}-{number:04}" for index in range(count_blocks(scenario)))
            jobs.setdefault(group, [Job("paths", name, Budget(timeout_s=_HUNG_AFTER_S)) for name in names])
    return [job for blocks in jobs.values() for job in blocks]


def point_jobs(study: Study) -> list[Job]:
    """The slowest first, so that the workers end together."""

    def effort(number: int) -> tuple[bool, int]:
        point = study.points[number]
        return point.method == "paper", len(study.scenarios[point.scenario].sites.ids)

    return [
        Job("point", point_name(number), Budget(timeout_s=_HUNG_AFTER_S + (study.points[number].time_limit_s or 0)))
        for number in sorted(range(len(study.points)), key=effort, reverse=True)
    ]


def share_jobs(study: Study) -> list[Job]:
    return [
        Job("share", f"shared/{batch:04}", Budget(timeout_s=_HUNG_AFTER_S))
        for batch in range(math.ceil(len(study.points) / _BATCH))
    ]


def point_name(number: int) -> str:
    return f"points/{number:04}"


def shared_name(number: int) -> str:
    return f"shared/{number // _BATCH:04}/{number:04}"


def run_study_job(store: RunStore, job: Job) -> None:
    if store.has(job.name):
        return
    block, _, label = job.name.rpartition("/")[2].rpartition("-")
    points, number = read_points(store), int(label)
    if job.kind == "paths":
        store.commit(job.name, trace_block(read_point_scenario(store, points[number]), int(block)))
    elif job.kind == "point":
        store.commit(job.name, _plan_point(store, points[number]))
    else:
        store.commit(job.name, _share(store, points, range(len(points))[number * _BATCH :][:_BATCH]))


def _plan_point(store: RunStore, point: Point) -> xr.Dataset:
    scenario = read_point_scenario(store, point)
    warm_up(scenario)  # not to be timed
    started_s = time.process_time()
    if scenario.catalogue is None:
        plan = _plan(scenario, point)
        serves = [step.holds and step.allocation.n_unserved == len(plan.unserved) for step in plan.history]
        costs, times_s = [step.cost for step in plan.history], [step.elapsed_s for step in plan.history]
        dataset = _with_steps(plan.to_dataset(), costs, times_s, serves)
    else:
        record = plan_equipment(store, scenario, PlanOptions(point.method, point.seed, point.time_limit_s))
        steps, design = record.convergence, record.plan.design
        is_whole = steps["holds"] & (steps["unserved"] == design.n_unserved) & (steps["exposed"] == design.n_exposed)
        dataset = _with_steps(storable(record.plan), steps["cost"], steps["elapsed_s"], is_whole)
    return dataset.assign_attrs(cpu_s=time.process_time() - started_s)


def _with_steps(plan: xr.Dataset, costs: ArrayLike, times_s: ArrayLike, serves: ArrayLike) -> xr.Dataset:
    return plan.assign(
        iteration_cost=("iteration", np.array(costs, float)),
        iteration_s=("iteration", np.array(times_s, float)),
        iteration_serves=("iteration", np.array(serves, bool)),
    )


def _plan(scenario: Scenario, point: Point) -> Plan:
    if len(scenario.sites.ids) <= MOST_SITES_IN_ONE and (city := trace_city(scenario)).n_links <= MOST_LINKS_IN_ONE:
        problem = cut_problem(city, np.arange(city.n_sites), np.arange(city.n_links))
        return solve(problem, method=point.method, seed=point.seed, time_limit_s=point.time_limit_s)
    store, options = RunStore.in_memory(), PlanOptions(point.method, point.seed, point.time_limit_s)
    plan = plan_city(scenario, store, city_jobs.run_in_process(store), options, lambda _: None).plan
    assert isinstance(plan, Plan)
    return plan


def _share(store: RunStore, points: list[Point], batch: range) -> dict[str, xr.Dataset]:
    """Plans pass only between points of one method and seed, so that those can still be compared."""
    plans = [store.read(point_name(number)) for number in range(len(points))]
    traced, blocks, chosen = "", [], {}
    for number in batch:
        point = points[number]
        scenario = read_point_scenario(store, point)
        peers = [peer for peer, other in enumerate(points) if (other.method, other.seed) == (point.method, point.seed)]
        offers = {peer: plans[peer] for peer in peers}
        if scenario.catalogue is not None:
            chosen[f"{number:04}"] = share_equipment(store, scenario, offers, number)
            continue
        if traced != (geometry := geometry_key(scenario)):
            traced, blocks = geometry, [trace_block(scenario, index) for index in range(count_blocks(scenario))]
        donor, plan = best_plan(build_city(scenario, blocks), offers, number)
        chosen[f"{number:04}"] = plan.to_dataset().assign_attrs(
            plan_from=donor,
            link_cost=plan.costs.links,
            spectrum_cost=plan.costs.spectrum,
            power_cost=plan.costs.power,
            candidate_links=plan.network.n_links,
        )
    return chosen
