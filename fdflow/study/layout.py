"""A study with its files read and its points numbered, and its place in a store."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions, check_options
from fdflow.models.choice import model_of
from fdflow.models.paper.solve import Method
from fdflow.scenario.checks.physics import before_reflections
from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.findings import shown
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import READING_SECTIONS, apply_overrides
from fdflow.scenario.settings.keys import names_a_file
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore, predates_reflections
from fdflow.study.design import Experiment

DESIGN = "design"


@dataclass(frozen=True)
class Point:
    """One plan to make: a stored scenario under further settings."""

    scenario: int
    settings: dict[str, object]
    method: Method
    seed: int
    time_limit_s: float | None


@dataclass(frozen=True, eq=False)
class Study:
    scenario_path: str
    experiments: Sequence[Experiment]
    scenarios: list[Scenario]  # one for each set of files
    points: list[Point]  # no two alike
    grids: dict[str, list[int]]  # the point at each place of each experiment's grid

    def commit(self, store: RunStore, location: str) -> None:
        """Refuses a store that was begun for another study. One that predates reflections goes on without them."""
        is_earlier = predates_reflections(open_folder(store.url))
        scenarios = [before_reflections(scenario) if is_earlier else scenario for scenario in self.scenarios]
        points = json.dumps([asdict(point) for point in self.points])
        axes = [(axis.name, axis.labels) for experiment in self.experiments for axis in experiment.axes]
        identity = json.dumps([points, self.grids, axes, [scenario_fingerprint(one) for one in scenarios]])
        fingerprint = hashlib.sha256(identity.encode()).hexdigest()
        store.commit(DESIGN, xr.Dataset(attrs={"points": points, "fingerprint": fingerprint}))
        if store.read(DESIGN).attrs["fingerprint"] != fingerprint:
            raise InputError(f"{location} holds a study with other inputs, values or options. Choose another --out.")
        for index, scenario in enumerate(scenarios):
            store.commit(f"scenarios/{index:04}", scenario_to_dataset(scenario))


def read_points(store: RunStore) -> list[Point]:
    return [Point(**point) for point in json.loads(store.read(DESIGN).attrs["points"])]


def read_point_scenario(store: RunStore, point: Point) -> Scenario:
    return apply_overrides(scenario_from_dataset(store.read(f"scenarios/{point.scenario:04}")), point.settings)


def lay_out(
    path: str, experiments: Sequence[Experiment], overrides: Mapping[str, object], options: PlanOptions
) -> Study:
    """Reads the files and checks every point's settings, so that bad input stops the study before it begins."""
    study = Study(path, experiments, [], [], {experiment.name: [] for experiment in experiments})
    scenario_numbers: dict[str, int] = {}
    point_numbers: dict[tuple[object, ...], int] = {}
    for experiment in experiments:
        for settings in experiment.grid():
            method, seed = _solver_options(settings, options)
            files = {
                key: settings.pop(key)
                for key in list(settings)
                if key.split(".")[0] in READING_SECTIONS or names_a_file(key)
            }
            scenario = scenario_numbers.setdefault(repr(files), len(scenario_numbers))
            if scenario == len(study.scenarios):
                study.scenarios.append(load_scenario(path, {**overrides, **files}))
            model_of(study.scenarios[scenario]).check_method(method)
            settings, identity = _settle(study.scenarios[scenario], settings)
            number = point_numbers.setdefault((scenario, identity, method, seed), len(point_numbers))
            if number == len(study.points):
                study.points.append(Point(scenario, settings, method, seed, options.time_limit_s))
            study.grids[experiment.name].append(number)
    return study


def _solver_options(settings: dict[str, Any], options: PlanOptions) -> tuple[Method, int]:
    """Takes them out of the settings."""
    method, seed = settings.pop("method", options.method), settings.pop("seed", options.seed)
    if type(seed) is not int:
        raise InputError(f"--sweep seed: give whole numbers, not {shown(seed)}")
    check_options(method, seed, options.time_limit_s)
    return method, seed


def _settle(scenario: Scenario, settings: dict[str, object]) -> tuple[dict[str, object], str]:
    """The settings to plan with, and text that is the same for any that make the same problem."""
    try:
        resolved = apply_overrides(scenario, settings).settings
    except InputError as error:
        raise InputError(str(error).replace("--set:", "--sweep:")) from None
    if resolved.radio.duplex == "half" and not resolved.access.subchannels:  # no site ever hears itself
        settings = settings | {"radio.cancellation_db": math.inf}
    return settings, apply_overrides(scenario, settings).settings.model_dump_json()
