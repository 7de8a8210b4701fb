"""What a worker does for a study: trace some paths, plan one point, or choose the best plans for a batch of points."""

import math
import time
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.plans import VerifiedPlan
from fdflow.engine.job import Job
from fdflow.engine.options import PlanOptions
from fdflow.models.choice import model_of
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.radio.far.pairs import choose_near_field_m
from fdflow.runs.jobs import run_in_process, warm_up
from fdflow.runs.planning import plan_city
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from fdflow.study.layout import Point, Study, read_point_scenario, read_points

_BATCH = 8
_HUNG_AFTER_S = 6 * 3600.0


def path_jobs(study: Study) -> list[Job]:
    """Each geometry is traced once, as that of the first point that has it."""
    jobs: dict[str, list[Job]] = {}
    for number, point in enumerate(study.points):
        scenario = apply_overrides(study.scenarios[point.scenario], point.settings)
        group = _paths_group(scenario)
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


def _paths_group(scenario: Scenario) -> str:
    """Where a study keeps the blocks of all points that have this geometry."""
    return f"paths/{geometry_key(scenario)[:16]}"


def _blocks(store: RunStore, scenario: Scenario) -> Iterator[xr.Dataset]:
    return map(store.read, store.names(_paths_group(scenario)))


def _plan_point(store: RunStore, point: Point) -> xr.Dataset:
    """With the cost of each step towards the plan, and whether that step served as many sites."""
    scenario, options = read_point_scenario(store, point), PlanOptions(point.method, point.seed, point.time_limit_s)
    warm_up(scenario)  # not to be timed
    started_s, model = time.process_time(), model_of(scenario)
    plan, steps = model.solve_whole(scenario, _blocks(store, scenario), options) or _plan_city(store, scenario, options)
    serves = steps["holds"].to_numpy(bool)
    for shortfall in steps.columns.intersection(["unserved", "exposed"]):
        serves = serves & (steps[shortfall].to_numpy() == len(getattr(plan, shortfall)))
    stored: xr.Dataset = plan.to_dataset().assign(
        iteration_cost=("iteration", steps["cost"].to_numpy(float)),
        iteration_s=("iteration", steps["elapsed_s"].to_numpy(float)),
        iteration_serves=("iteration", serves),
    )
    return stored.assign_attrs(cpu_s=time.process_time() - started_s)


def _plan_city(study_store: RunStore, scenario: Scenario, options: PlanOptions) -> tuple[VerifiedPlan, pd.DataFrame]:
    store, names = RunStore.in_memory(), study_store.names(_paths_group(scenario))
    for index in range(len(names) if choose_near_field_m(scenario) is None else 0):  # a near field has other blocks
        store.commit(f"paths/{index:04}", study_store.read(names[index]))
    record = plan_city(scenario, store, run_in_process(store), options, lambda _: None)
    return record.plan, record.convergence


def _share(store: RunStore, points: list[Point], batch: range) -> dict[str, xr.Dataset]:
    """Plans pass only between points of one method and seed, so that those can still be compared."""
    plans, chosen = [store.read(point_name(number)) for number in range(len(points))], {}
    for number in batch:
        point = points[number]
        scenario = read_point_scenario(store, point)
        peers = [peer for peer, other in enumerate(points) if (other.method, other.seed) == (point.method, point.seed)]
        offers = {peer: plans[peer] for peer in peers}
        chosen[f"{number:04}"] = model_of(scenario).best_of(scenario, _blocks(store, scenario), offers, number)
    return chosen
