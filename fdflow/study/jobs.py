"""What a worker does for a study: plan one point, or choose the best plans for a batch of points."""

import math
import time

import numpy as np
import xarray as xr

from fdflow.budget import Budget
from fdflow.city import jobs as city_jobs
from fdflow.city.planner import plan_city
from fdflow.city.run.job import Job
from fdflow.city.run.options import PlanOptions
from fdflow.model.problem import cut_problem
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.radio.city import build_city, trace_city
from fdflow.result import Plan
from fdflow.scenario.model import Scenario
from fdflow.solver import bound
from fdflow.solver.solve import solve
from fdflow.store.run_store import RunStore
from fdflow.study.layout import Point, Study, read_point_scenario, read_points
from fdflow.study.sharing import best_plan

# A scenario within both limits is solved as one problem.
MOST_SITES_IN_ONE = 40
MOST_LINKS_IN_ONE = 600
_BATCH = 8
_HUNG_AFTER_S = 6 * 3600.0


def warm_up() -> None:
    """Compiles every kernel, or loads it from the cache."""
    city_jobs.warm_up()
    bound.warm_up()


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
    points, number = read_points(store), int(job.name.rpartition("/")[2])
    if job.kind == "point":
        store.commit(job.name, _plan_point(read_point_scenario(store, points[number]), points[number]))
    else:
        store.commit(job.name, _share(store, points, range(len(points))[number * _BATCH :][:_BATCH]))


def _plan_point(scenario: Scenario, point: Point) -> xr.Dataset:
    warm_up()  # not to be timed
    started_s = time.process_time()
    plan = _plan(scenario, point)
    steps = {
        "iteration_cost": ("iteration", np.array([step.cost for step in plan.history], float)),
        "iteration_s": ("iteration", np.array([step.elapsed_s for step in plan.history], float)),
        "iteration_serves": (
            "iteration",
            np.array([step.holds and step.allocation.n_unserved == len(plan.unserved) for step in plan.history], bool),
        ),
    }
    return plan.to_dataset().assign(steps).assign_attrs(cpu_s=time.process_time() - started_s)


def _plan(scenario: Scenario, point: Point) -> Plan:
    if len(scenario.sites.ids) <= MOST_SITES_IN_ONE and (city := trace_city(scenario)).n_links <= MOST_LINKS_IN_ONE:
        problem = cut_problem(city, np.arange(city.n_sites), np.arange(city.n_links))
        return solve(problem, method=point.method, seed=point.seed, time_limit_s=point.time_limit_s)
    store, options = RunStore.in_memory(), PlanOptions(point.method, point.seed, point.time_limit_s)
    return plan_city(scenario, store, city_jobs.run_in_process(store), options, lambda _: None).plan


def _share(store: RunStore, points: list[Point], batch: range) -> dict[str, xr.Dataset]:
    """Plans pass only between points of one method and seed, so that those can still be compared."""
    plans = [store.read(point_name(number)) for number in range(len(points))]
    traced, blocks, chosen = "", [], {}
    for number in batch:
        point = points[number]
        scenario = read_point_scenario(store, point)
        if traced != (geometry := geometry_key(scenario)):
            traced, blocks = geometry, [trace_block(scenario, index) for index in range(count_blocks(scenario))]
        peers = [peer for peer, other in enumerate(points) if (other.method, other.seed) == (point.method, point.seed)]
        donor, plan = best_plan(build_city(scenario, blocks), {peer: plans[peer] for peer in peers}, number)
        chosen[f"{number:04}"] = plan.to_dataset().assign_attrs(
            plan_from=donor,
            link_cost=plan.costs.links,
            spectrum_cost=plan.costs.spectrum,
            power_cost=plan.costs.power,
            candidate_links=plan.network.n_links,
        )
    return chosen
