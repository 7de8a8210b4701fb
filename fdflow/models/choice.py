"""Which model a scenario, a problem or a plan belongs to. No other module chooses between them."""

from pathlib import Path
from typing import Any

import xarray as xr

from fdflow.core.networks import BaseNetwork
from fdflow.engine.model import AnyCityModel
from fdflow.engine.record import Record
from fdflow.formats.plan_document import StatedPlan
from fdflow.formats.zarr_reader import read_group
from fdflow.models.equipment.files import dataset, dataset_schema
from fdflow.models.equipment.masts.heights import planned_scenario
from fdflow.models.equipment.model import EquipmentModel
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.interface import Model
from fdflow.models.paper.files import problem_file, problem_schema
from fdflow.models.paper.model import PaperModel
from fdflow.models.paper.network import Problem
from fdflow.report.tables import Tables
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

AnyModel = Model[Any, Any]
_PAPER: AnyModel = PaperModel()
_EQUIPMENT: AnyModel = EquipmentModel()
MODELS = (_PAPER, _EQUIPMENT)
PROBLEM_VARIABLES = {*problem_schema.VARIABLES, *dataset_schema.VARIABLES}


def model_of(scenario: Scenario) -> AnyModel:
    return _PAPER if scenario.catalogue is None else _EQUIPMENT


def model_of_network(network: BaseNetwork) -> AnyModel:
    return _EQUIPMENT if isinstance(network, EquipmentNetwork) else _PAPER


def city_model(store: RunStore) -> AnyCityModel:
    """Of a run that has begun."""
    scenario = planned_scenario(store)
    return model_of(scenario).city_model(store, scenario)


def tabulate(record: Record) -> Tables:
    return model_of(record.scenario).tabulate(record)


def load_problem(path: str | Path) -> Problem | EquipmentNetwork:
    """Reads and checks a problem: a zarr folder, a `.zarr.zip`, or a cluster's group in a run's store."""
    group = read_group(path, problem_schema.VARIABLES)
    if dataset.is_equipment(group):
        return dataset.network_from_group(read_group(path, dataset_schema.VARIABLES), str(path))
    return problem_file.problem_from_group(group, str(path))


def problem_from_dataset(stated: xr.Dataset) -> Problem | EquipmentNetwork:
    """Checks the dataset as a file is checked."""
    read = dataset.network_from_dataset if dataset.is_equipment(stated) else problem_file.problem_from_dataset
    return read(stated)


def read_plan_file(path: str | Path, network: BaseNetwork) -> StatedPlan:
    return model_of_network(network).read_plan_file(str(path), network)
