"""A study with its files read and its points numbered, and its place in a store."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.engine.options import Method, PlanOptions, check_options
from fdflow.models.choice import model_of
from fdflow.runs.request import UNRECORDED, note_new_defaults, refuse_other_inputs
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.load import read_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import READING_SECTIONS, apply_overrides
from fdflow.scenario.settings.keys import names_a_file
from fdflow.scenario.statement import Statement, compare, scenario_as_stated, stated_dataset
from fdflow.store.run_store import RunStore
from fdflow.study.design import Experiment

DESIGN, SCENARIOS, RESULT = "design", "scenarios", "result"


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
    statements: list[Statement]  # of each scenario
    wanted: dict[str, list[Point]]  # at each place of each experiment's grid
    points: list[Point] = field(init=False, default_factory=list)  # no two alike
    grids: dict[str, list[int]] = field(init=False, default_factory=dict)  # `wanted`, as positions in `points`

    def __post_init__(self) -> None:
        numbers: dict[tuple[object, ...], int] = {}
        for name, wanted in self.wanted.items():
            for point in wanted:
                settings, identity = _settle(self.scenarios[point.scenario], point.settings)
                number = numbers.setdefault((point.scenario, identity, point.method, point.seed), len(numbers))
                if number == len(self.points):
                    self.points.append(replace(point, settings=settings))
                self.grids.setdefault(name, []).append(number)

    def commit(self, store: RunStore, location: str) -> "Study":
        """Gives this study on the scenarios that the store keeps. Refuses a store that was begun for another."""
        inputs = [DESIGN, *map(_scenario_name, range(len(self.scenarios)))]
        study, new_defaults = self._as_stored(store, location)
        if not all(map(store.has, inputs)):
            refuse_other_inputs(location, [UNRECORDED] if set(store.names("")) - {DESIGN, SCENARIOS} else [], "study")
            store.commit(DESIGN, xr.Dataset(attrs={"points": study._points_json()}))
            for name, scenario, statement in zip(inputs[1:], self.scenarios, self.statements, strict=True):
                store.commit(name, stated_dataset(scenario, statement))
            study, new_defaults = self._as_stored(store, location)  # a commit that an earlier attempt began wins
        note_new_defaults(location, list(dict.fromkeys(new_defaults)), "choose another --out")
        return study

    def _as_stored(self, store: RunStore, location: str) -> tuple["Study", list[str]]:
        scenarios, new_defaults = list(self.scenarios), []
        for index, statement in enumerate(self.statements):
            if store.has(name := _scenario_name(index)):
                scenarios[index], differences, new = compare(
                    store.read(name), store.first_format, scenarios[index], statement
                )
                refuse_other_inputs(location, differences, "study")
                new_defaults += [phrase for phrase in new if not self._sweeps(phrase.split()[0])]
        study = replace(self, scenarios=scenarios)
        is_other = store.has(DESIGN) and store.read(DESIGN).attrs["points"] != study._points_json()
        if is_other or (store.has(RESULT) and not all(study._has_grid(store, one) for one in self.experiments)):
            refuse_other_inputs(location, ["its swept values or options differ"], "study")
        return study, new_defaults

    def _sweeps(self, key: str) -> bool:
        return all(key in point.settings for point in self.points)

    def _points_json(self) -> str:
        return json.dumps([asdict(point) for point in self.points])

    def _has_grid(self, store: RunStore, experiment: Experiment) -> bool:
        """Other axes can have the same points, but a result is laid out along its own."""
        if not store.has(name := f"{RESULT}/{experiment.name}"):
            return False
        grid = store.read(name)["point"]
        axes = [(dimension, tuple(grid[dimension].values)) for dimension in grid.dims]
        is_same = grid.values.ravel().tolist() == self.grids[experiment.name]
        return is_same and axes == [(axis.name, axis.labels) for axis in experiment.axes]


def _scenario_name(index: int) -> str:
    return f"{SCENARIOS}/{index:04}"


def read_points(store: RunStore) -> list[Point]:
    return [Point(**point) for point in json.loads(store.read(DESIGN).attrs["points"])]


def read_point_scenario(store: RunStore, point: Point) -> Scenario:
    return apply_overrides(scenario_as_stated(store.read(_scenario_name(point.scenario))), point.settings)


def lay_out(
    path: str,
    experiments: Sequence[Experiment],
    overrides: Mapping[str, object],
    options: PlanOptions,
    *,
    is_resuming: bool = False,
) -> Study:
    """Reads the files and checks every point's settings, so that bad input stops the study before it begins."""
    scenarios: list[Scenario] = []
    statements: list[Statement] = []
    wanted: dict[str, list[Point]] = {experiment.name: [] for experiment in experiments}
    scenario_numbers: dict[str, int] = {}
    for experiment in experiments:
        for settings in experiment.grid():
            method, seed = _solver_options(settings, options)
            files = {
                key: settings.pop(key)
                for key in list(settings)
                if key.split(".")[0] in READING_SECTIONS or names_a_file(key)
            }
            scenario = scenario_numbers.setdefault(repr(files), len(scenario_numbers))
            if scenario == len(scenarios):
                scenarios.append(read_scenario(str(path), {**overrides, **files}, Findings(is_resuming=is_resuming)))
                statements.append(Statement.of(scenarios[-1], path, [*overrides, *files]))
            model_of(scenarios[scenario]).check_method(method)
            wanted[experiment.name].append(Point(scenario, settings, method, seed, options.time_limit_s))
    return Study(str(path), experiments, scenarios, statements, wanted)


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
    if resolved.cost.mast_per_m is not None:
        raise InputError(
            "cost.mast_per_m: a study shares plans and paths between its points, so it raises no antennas. Leave the "
            "key out, or run `fdflow plan` for each setting."
        )
    if resolved.radio.duplex == "half" and not resolved.access.subchannels:  # no site ever hears itself
        settings = settings | {"radio.cancellation_db": math.inf}
    return settings, apply_overrides(scenario, settings).settings.model_dump_json()
