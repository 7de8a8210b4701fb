"""Running a study's jobs, and gathering what they found as one labelled tree."""

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.errors import FdflowError
from fdflow.engine.job import RunJobs
from fdflow.models.choice import AnyModel, model_of
from fdflow.models.interface import BOUGHT
from fdflow.store.run_store import RunStore
from fdflow.study.design import Experiment
from fdflow.study.jobs import path_jobs, point_jobs, point_name, share_jobs, shared_name
from fdflow.study.layout import RESULT, Study

_SAME_COST = 1.001


def conduct(study: Study, store: RunStore, run_jobs: RunJobs) -> None:
    """Does whatever the store still lacks, and commits the result."""
    for jobs in (path_jobs(study), point_jobs(study), share_jobs(study)):
        run_jobs([job for job in jobs if not store.has(job.name)])
        if failed := [job.name for job in jobs if not store.has(job.name)]:
            raise FdflowError(
                f"{len(failed)} of the study's jobs failed, among them {failed[0]}. The others are kept: run the same "
                "command again to retry these."
            )
    pairs = [(store.read(point_name(point)), store.read(shared_name(point))) for point in range(len(study.points))]
    store.commit(RESULT, {one.name: _gather(study, one, pairs) for one in study.experiments})


def read_result(study: Study, store: RunStore) -> dict[str, xr.Dataset]:
    """One Dataset for each experiment."""
    return {experiment.name: store.read(f"{RESULT}/{experiment.name}") for experiment in study.experiments}


def _gather(study: Study, experiment: Experiment, pairs: list[tuple[xr.Dataset, xr.Dataset]]) -> xr.Dataset:
    dimensions, grid = [axis.name for axis in experiment.axes], study.grids[experiment.name]
    models = [model_of(study.scenarios[point.scenario]) for point in study.points]
    rows = [_figures(models[point], *pairs[point]) | {"point": point} for point in grid]
    names = dict.fromkeys(name for row in rows for name in row)  # a point may lack a radio, and so buys none
    result = xr.Dataset(
        {name: (dimensions, np.reshape([row.get(name, 0) for row in rows], experiment.shape)) for name in names},
        coords={axis.name: list(axis.labels) for axis in experiment.axes},
    )
    costs = [_serving_costs(pairs[point][0]) for point in grid]
    longest = max(1, *map(len, costs))
    padded = np.array([np.pad(cost, (0, longest - len(cost)), constant_values=np.nan) for cost in costs])
    result["convergence"] = ([*dimensions, "iteration"], padded.reshape(*experiment.shape, longest))
    return result.assign_coords(iteration=np.arange(1, longest + 1))


def _serving_costs(own: xr.Dataset) -> Floats:
    return np.where(own["iteration_serves"], own["iteration_cost"], np.nan)


def _figures(model: AnyModel, own: xr.Dataset, shared: xr.Dataset) -> dict[str, float]:
    found_s = own["iteration_s"].values[_serving_costs(own) <= own.attrs["cost"] * _SAME_COST]
    return {
        "cost": shared.attrs["cost"],
        **{name: cost for name, cost in shared.attrs.items() if name.endswith("_cost") and not name.startswith(BOUGHT)},
        "lower_bound": np.nan if shared.attrs["lower_bound"] is None else shared.attrs["lower_bound"],
        **model.study_figures(shared),
        "own_cost": own.attrs["cost"],
        "found_s": found_s[0] if len(found_s) else np.nan,
        "cpu_s": own.attrs["cpu_s"],
        "candidate_links": shared.attrs["candidate_links"],
        "plan_from": shared.attrs["plan_from"],
    }


def cost_parts(experiment: xr.Dataset) -> list[str]:
    names = [name for name in map(str, experiment.data_vars) if not name.startswith((BOUGHT, "own_"))]
    return [name for name in names if name.endswith("_cost")]


def bought_counts(experiment: xr.Dataset) -> list[str]:
    """The variable of each product, in a study with a catalogue."""
    return [str(name) for name in experiment.data_vars if str(name).startswith(BOUGHT)]


def is_partial(experiment: xr.Dataset) -> bool:
    return any(experiment[name].any() for name in ("unserved", "exposed") if name in experiment)
