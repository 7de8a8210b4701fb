"""A worker's part: it plans one cluster or one window among the rest of the city, and commits every step."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.engine.record import ClusterRow
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.cells.money_solver import MoneySolver, without_money
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.city.closeness import is_beside
from fdflow.models.equipment.city.partition import is_one_cluster
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.far_levels import FarLevels
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.equipment.history import Step, best_step, steps_from_dataset, steps_to_dataset
from fdflow.models.equipment.money.shares import with_all_money, with_share_of_money
from fdflow.models.equipment.objective import score_at
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver
from fdflow.models.equipment.search.far_forecast import FarExposure, FarForecast
from fdflow.models.equipment.solve import warm_up


@dataclass(frozen=True)
class JobParams:
    margin_db: float = 0.5  # of SINR on a part's links, where a city has several
    sector_margin_db: float = 1.5  # the same with sectors, whose neighbours cannot just raise their powers
    close_share: float = 0.1  # of the best cost, by which another set of fibre may be dearer and get a long search
    # Each share is of the time that is left when a step begins.
    fibre_share: float = 0.15
    search_share: float = 0.8


PARAMS = JobParams()


@dataclass(frozen=True, eq=False)
class Proposal:
    part: Part
    steps: tuple[Step, ...]
    best: Step | None

    def placed_in(self, design: Design) -> Design:
        assert self.best is not None
        return self.part.placed(self.best.design, design)


def exposure_job(run: EquipmentRun, label: str, budget: Budget) -> xr.Dataset:
    return xr.Dataset({"loss_db": (("band", "site", "azimuth_bin"), FarExposure.survey(run.city).loss_db)})


def cluster_job(run: EquipmentRun, label: str, budget: Budget) -> dict[str, xr.Dataset]:
    city, index, partition = run.city, int(label), run.partition
    before = run.read_round(int(partition.wave[index]))
    around, is_asking = before.state.design, city.has_demand
    members = np.flatnonzero((partition.cluster == index) & ~city.is_root)
    part = Part.cut(city, around, members, partition.open_roots(city, index), takes_strays=index == 0)
    share_on_air = around.served[is_asking].sum() / max(1, is_asking.sum())
    if is_one_cluster(city):
        part = with_all_money(part, around)
    elif partition.is_inherited:
        part = with_share_of_money(part, partition.start)
    elif city.budget:  # which clusters deserve the money shows only once all are planned
        part = replace(part, city=without_money(city))
    solver, started_at = _solver(run, part, before, [index], share_on_air), time.time()
    if partition.is_inherited:
        solver.keep(part.own(partition.start), budget)
    elif isinstance(solver, CellSolver | MoneySolver):
        solver.solve(budget)
    else:
        # The roots of earlier waves have little air to spare, so fibre is chosen as if they were not there.
        alone = Part.cut(city, around, members, partition.cluster == index, takes_strays=False)
        fibre_sets = choose_fibre(alone.network, replace(budget, effort=1.0).share(PARAMS.fibre_share))
        fibre_sets = [np.searchsorted(part.sites, alone.sites[sites]) for sites in fibre_sets]
        solver.solve(fibre_sets, budget.share(PARAMS.search_share))
    if isinstance(solver, ClusterSolver):
        solver.refine(budget)
    groups = _result(part, solver)
    groups["iterations"].attrs["solve_s"] = time.time() - started_at
    return groups | {"problem": network_to_dataset(part.network)}


def window_job(run: EquipmentRun, label: str, budget: Budget) -> dict[str, xr.Dataset]:
    city, (round_index, index) = run.city, map(int, label.split("-"))
    before = run.read_round(round_index)
    members = before.wave.windows[index]
    is_open = is_beside(city, before.state.design, members) | is_one_cluster(city)
    part = Part.cut(city, before.state.design, members, is_open, takes_strays=index == 0)
    part = (with_all_money if is_one_cluster(city) else with_share_of_money)(part, before.state.design)
    solver = _solver(run, part, before, [round_index, index], 1.0)
    if run.partition.is_inherited:
        solver.prefer(part.own(run.partition.start if run.partition.keeps_units else before.state.design))
    if before.wave.kind == "repair":
        solver.repair(budget, before.summary.failed_repairs)
    elif index and is_one_cluster(city) and not run.partition.is_inherited:
        # A search that goes on from a poor plan often stays in its rut, which a new one does not share.
        solver.start_over(np.searchsorted(part.sites, _fibre_to_start_over_with(run, before.state.design)), budget)
    else:
        solver.improve(budget)
    return _result(part, solver)


def _fibre_to_start_over_with(run: EquipmentRun, design: Design) -> Ints:
    """The only cluster's runner-up if that came close, since a short trial favours more fibre. Else the design's."""
    own = np.flatnonzero(design.is_new_root)
    if not run.store.has("clusters/0000"):
        return own
    proposal = _proposal(run, "clusters/0000", run.store.read("clusters/0000/iterations"))
    sites, steps = proposal.part.sites, proposal.steps
    best = best_step(steps)
    other = best_step([step for step in steps if (step.design.is_new_root != design.is_new_root[sites]).any()])
    if best is None or other is None or other.score > score_at(best.design, (1 + PARAMS.close_share) * best.cost):
        return own
    return np.asarray(sites[other.design.is_new_root])


def read_proposal(run: EquipmentRun, name: str) -> Proposal:
    """For the merge, which takes on the job's discards."""
    return _proposal(run, name, run.read_result(f"{name}/iterations"))


def _proposal(run: EquipmentRun, name: str, iterations: xr.Dataset) -> Proposal:
    positions = run.store.read(f"{name}/positions")
    sites, links = positions["city_site"].values, positions["city_link"].values
    part = Part(run.city, sites[positions["is_member"].values], sites, links)
    steps, best = steps_from_dataset(run.city.catalogue, part.ends, iterations), iterations.attrs["best"]
    return Proposal(part, steps, None if best is None else steps[best])


def _solver(
    run: EquipmentRun, part: Part, before: EquipmentRound, seed: list[int], share_on_air: float
) -> ClusterSolver | CellSolver | MoneySolver:
    warm_up(run.city.plans_cells)  # not to be timed
    margin_db, seed = (
        PARAMS.sector_margin_db if run.city.offers_sectors else PARAMS.margin_db,
        [run.options.seed, *seed],
    )
    margin_db *= not is_one_cluster(run.city)
    if part.city.plans_cells:
        if before.state.far_mw is not None:
            part = replace(part, far=FarLevels.of(before.state.design, before.state.far_mw))
        kind = MoneySolver if part.city.weighs_money else CellSolver
        return kind(part, before.state.design, seed, margin_db, run.partition.keeps_units)
    far = None
    if run.far_exposure is not None and before.state.far_mw is not None:
        far = FarForecast.of(run.city, run.far_exposure, before.state.design, before.state.far_mw, share_on_air)
    return ClusterSolver(part, before.state.design, seed, margin_db, far)


def _result(part: Part, solver: PartSolver) -> dict[str, xr.Dataset]:
    positions = {"city_site": ("site", part.sites), "is_member": ("site", part.is_member)}
    best = None if solver.best is None else solver.steps.index(solver.best)
    return {
        "positions": xr.Dataset(positions | {"city_link": ("link", part.links)}),
        "iterations": steps_to_dataset(part.network, solver.steps).assign_attrs(best=best),
    }


def cluster_row(run: EquipmentRun, name: str) -> ClusterRow:
    proposal = _proposal(run, name, stored := run.store.read(f"{name}/iterations"))
    steps, is_member = proposal.steps, proposal.part.is_member
    best = proposal.best
    found = best_step([step for step in steps if step.stage != "milp"]) or best
    return ClusterRow(
        cluster=int(name.rpartition("/")[2]),
        sites=int(is_member.sum()),
        roots=int((~is_member).sum()),
        links=int(best.design.has_radio.sum()) if best else 0,
        unserved=best.design.n_unserved if best else int(is_member.sum()),
        search_cost=math.nan if run.city.plans_cells else found.cost if found else 0.0,  # there SCIP comes first
        milp_cost=best.cost if best else 0.0,
        solve_s=stored.attrs["solve_s"],
    )
