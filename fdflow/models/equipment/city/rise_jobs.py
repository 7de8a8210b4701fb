"""The jobs that propose masts for a finished plan, one for each tile."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.engine.job import Job
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.masts.choice import choose_rise_m
from fdflow.models.equipment.masts.heights import headroom_m
from fdflow.models.equipment.masts.tiles import Tile, split_into_tiles

RISES = "rises"
_KEEPING = "keeping-"  # starts the label of a job that leaves the plan's links as they are
_TIMEOUT_S = 900.0


def planned_design(run: EquipmentRun) -> Design:
    return run.state_from_dataset(run.store.read("plan")).design


def rise_jobs(run: EquipmentRun, keeps_links: bool, budget: Budget) -> list[Job]:
    """With `keeps_links`, only for the tiles that leave a site out."""
    design, budget = planned_design(run), replace(budget, timeout_s=_TIMEOUT_S)
    return [
        Job(RISES, f"{RISES}/{_KEEPING * keeps_links}{index:04d}", budget)
        for index, sites in enumerate(split_into_tiles(run.city, design))
        if not keeps_links or (~design.served | design.exposed)[sites].any()
    ]


def rise_job(run: EquipmentRun, label: str, budget: Budget) -> xr.Dataset:
    scenario, design = run.scenario, planned_design(run)
    members = split_into_tiles(run.city, design)[int(label.removeprefix(_KEEPING))]
    tile = Tile(run.city, design, members, headroom_m(scenario), scenario.settings.cost.mast_per_m or 0.0)
    return xr.Dataset({"rise_m": ("site", choose_rise_m(scenario, tile, label.startswith(_KEEPING), budget))})


def proposed_rise_m(run: EquipmentRun, names: list[str]) -> Floats:
    """(site,) above the run's heights: the most that any of these jobs asks for."""
    rises_m = [run.read_result(name)["rise_m"].values for name in names]
    return np.asarray(np.max([np.zeros(run.n_sites), *rises_m], axis=0))
