"""A city with a catalogue, as the engine runs it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import Unserved
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.model import Bound, CityModel, Outcome
from fdflow.engine.record import ClusterRow
from fdflow.engine.rounds import Score, Summary
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound import lower_bound, scope, value_bound
from fdflow.models.equipment.channels import build_network
from fdflow.models.equipment.city import part_jobs, waves
from fdflow.models.equipment.city.clusters import NO_CLUSTER
from fdflow.models.equipment.city.earlier import with_nothing_to_buy
from fdflow.models.equipment.city.merges import merged_parts
from fdflow.models.equipment.city.partition import fibre_job
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun, PartsWave, PoweredDesign
from fdflow.models.equipment.city.start import first_state
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.dataset import city_to_dataset
from fdflow.models.equipment.files.designs import design_to_dataset
from fdflow.models.equipment.files.stages import stage_variables
from fdflow.models.equipment.margin import stage
from fdflow.models.equipment.money.shares import check_required_links
from fdflow.models.equipment.money.stages import earlier_stages
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.plan import EquipmentPlan, stage_plans
from fdflow.models.equipment.reasons import explain
from fdflow.models.equipment.remedies import with_remedies
from fdflow.models.equipment.solve import is_covered, served_without_value, what_it_achieves


def value_job(run: EquipmentRun, label: str, budget: Budget) -> xr.Dataset:
    """For the plans that serve every site in reach that has no value."""
    n_served = served_without_value(run.city, reach.servable(run.city))
    most_value = value_bound(run.city, n_served, budget) if run.city.has_value.any() else 0.0
    return xr.Dataset(attrs={"n_served": n_served, "most_value": most_value if math.isfinite(most_value) else 0.0})


class EquipmentCity(CityModel[EquipmentRun, PoweredDesign, PartsWave]):
    shortfalls = ("unserved", "exposed")

    def __init__(self, run: EquipmentRun) -> None:
        self.run = run
        self._waves = waves.Waves(run)
        self.work = {
            "fibre": fibre_job,
            "value": value_job,
            "exposure": part_jobs.exposure_job,
            "cluster": part_jobs.cluster_job,
            "windows": part_jobs.window_job,
        }

    @property
    def kinds_of_work(self) -> tuple[str, ...]:
        if self.run.city.plans_cells:
            return "backbone", "search", "windows"
        return "fibre", "spectrum", "search", "milp", "windows"

    def build_city(self, buys_links: bool) -> xr.Dataset:
        network = build_network(self.run.scenario, self.run.read_paths(), self.run.near_blocks)
        network = replace(network, spend_on_margin=self.spends_on_margin)
        self.run.city = network if buys_links else with_nothing_to_buy(network)
        check_required_links(self.run.city)
        return city_to_dataset(self.run.city)

    def start(self, driver: Driver) -> Outcome[PoweredDesign]:
        return first_state(self.run, driver)

    @property
    def n_cluster_waves(self) -> int:
        return self.run.partition.n_waves

    def next_wave(
        self, before: EquipmentRound | None, state: PoweredDesign, summary: Summary, random: np.random.Generator
    ) -> PartsWave:
        return self._waves.after(before, state.design, summary, random)

    def wave_jobs(self, driver: Driver, now: EquipmentRound, budget: Budget) -> list[Job]:
        return self._waves.jobs(driver, now, budget)

    def merge(self, before: EquipmentRound | None) -> Outcome[PoweredDesign]:
        assert before is not None, "round 0 needs no merge"
        return merged_parts(self.run, before)

    @property
    def works_overtime(self) -> bool:
        return self.run.partition.works_overtime

    @property
    def usual_improvements(self) -> float:
        return waves.PARAMS.improvements

    def least_gain(self, cost: float) -> float:
        return self._waves.least_gain(cost)

    @property
    def spends_on_margin(self) -> bool:
        return self.run.scenario.settings.links.spend_on_margin

    def margin_seconds(self, time_limit_s: float | None) -> float:
        return stage.seconds_to_keep(self.run.city, time_limit_s)

    def spend_on_margin(self, state: PoweredDesign, budget: Budget) -> PoweredDesign:
        start, margin_db = self.run.partition.start, self.run.partition.start_margin_db
        if margin_db is None and self.run.partition.is_inherited and self.run.city.offers_sectors:
            margin_db = np.full(start.arcs.shape, np.inf)  # installed, but never tuned
        earlier = None if margin_db is None else stage.Earlier(start, margin_db)
        spent = stage.spend_on_margin(self.run.city, state.design, budget, earlier)
        if self.score(state).leaves_out_less(score(self.run.ranked_city, spent.design)):
            discard("margin", "its power would put a site off to a later stage")
            spent = stage.Spent(state.design, spent.before_db, spent.before_db)
        return PoweredDesign(spent.design, margin_before_db=spent.before_db, margin_db=spent.after_db)

    def score(self, state: PoweredDesign) -> Score:
        return score(self.run.ranked_city, state.design)

    def bound(self, state: PoweredDesign | None, budget: Budget) -> xr.Dataset:
        city = self.run.city
        served, protected = what_it_achieves(state.design) if state else (reach.servable(city), reach.protectable(city))
        value = lower_bound(city, served, protected, budget)
        attrs = {"value": value if math.isfinite(value) else None, "scope": scope(city)}
        if state is not None and city.has_value.any():
            attrs["most_value"] = self._most_value(state.design, budget)
        return xr.Dataset({"served": ("site", served), "protected": ("site", protected)}, attrs=attrs)

    def _most_value(self, design: Design, budget: Budget) -> float:
        """The bound that was proven beside the clusters holds if the plan serves as many sites that have no value."""
        store, n_served = self.run.store, served_without_value(self.run.city, design.served)
        if store.has(waves.VALUE_BOUND) and (early := store.read(waves.VALUE_BOUND).attrs)["n_served"] <= n_served:
            return float(early["most_value"])
        return value_bound(self.run.city, n_served, budget)

    def is_bounded_by(self, bound: xr.Dataset, state: PoweredDesign) -> bool:
        return is_covered((bound["served"].values, bound["protected"].values), state.design)

    def explain(self, state: PoweredDesign, buys_links: bool) -> Mapping[str, Unserved]:
        reasons = explain(self.run.city, state.design)
        if buys_links:
            return with_remedies(self.run.scenario, self.run.city, state.design, reasons)
        remedy = "Plan again" + ("." if self.run.city.offers_sectors else " with these links as input.built_links.")
        return {site: replace(reason, remedy=remedy) for site, reason in reasons.items()}

    def verify(self, state: PoweredDesign, bound: Bound, reasons: Mapping[str, Unserved]) -> EquipmentPlan:
        for near in filter(None, (medium.near_field for medium in self.run.city.media)):
            near.read_all()
        city, design = self.run.city, state.design
        stages = stage_plans(city, self._stages(state), design, reasons)
        return EquipmentPlan(city, design, bound.value, reasons, value_bound=bound.most_value, earlier_stages=stages)

    def _stages(self, state: PoweredDesign) -> tuple[Design, ...]:
        return earlier_stages(self.run.city, state.design) if state.stages is None else state.stages

    def cluster_row(self, name: str) -> ClusterRow:
        return part_jobs.cluster_row(self.run, name)

    def plan_to_dataset(self, state: PoweredDesign) -> xr.Dataset:
        network, design = self.run.city, state.design
        ids, ends = np.array(network.site_ids, object), network.ends[design.links]
        names = np.array([product.name for product in network.catalogue.products], object)
        stored = design_to_dataset(network, design).assign(state.margins | stage_variables(design, self._stages(state)))
        stored = stored.assign(
            cluster=("site", np.where(network.is_root, NO_CLUSTER, self.run.partition.cluster)),
            radio_name=(("link", "side"), design.at_ends(names[design.units.product], "")),
        )
        return stored.assign_coords({"site": ids, "from": ("link", ids[ends[:, 0]]), "to": ("link", ids[ends[:, 1]])})
