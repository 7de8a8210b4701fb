"""The equipment model as commands, reports and studies use it."""

import numpy as np
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.plans import Violation
from fdflow.engine.record import RecordOf
from fdflow.models.equipment import sharing
from fdflow.models.equipment.channels import catalogue_of
from fdflow.models.equipment.city.city_model import EquipmentCity
from fdflow.models.equipment.city.earlier import with_equipment_of
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.equipment.files.plan_file import read_design, read_on_table
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import forecast
from fdflow.models.equipment.report.digest import digest
from fdflow.models.equipment.report.order_table import order_summary, order_table
from fdflow.models.equipment.report.tables import tabulate
from fdflow.models.equipment.solve import solve, warm_up
from fdflow.models.equipment.verifier import find_violations
from fdflow.models.interface import Model, NeedsPerSite
from fdflow.radio.medium import Medium
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

MOST_PROBLEM_SITES = 6_000
"""A problem holds a gain for every pair of sites in each band, and tracing them takes 2 GB at this size."""


class EquipmentModel(Model[EquipmentNetwork, EquipmentPlan]):
    methods = ("auto",)
    read_plan_file = staticmethod(read_design)
    read_on_paths = staticmethod(read_on_table)
    forecast = staticmethod(forecast)
    on_links_of = staticmethod(with_equipment_of)
    digest = staticmethod(digest)
    tabulate = staticmethod(tabulate)
    best_of = staticmethod(sharing.best_of)
    study_figures = staticmethod(sharing.figures)

    def warm_up(self, scenario: Scenario | None = None) -> None:
        has_money = scenario is not None and (scenario.settings.cost.stages or scenario.sites.value is not None)
        for plans_cells in (False, True) if scenario is None or has_money else [bool(catalogue_of(scenario).sectors)]:
            warm_up(plans_cells)

    def solve(self, problem: EquipmentNetwork, method: str, seed: int, time_limit_s: float | None) -> EquipmentPlan:
        self.check_method(method)
        return solve(problem, seed=seed, time_limit_s=time_limit_s)

    def find_violations(self, plan: EquipmentPlan) -> list[Violation]:
        return find_violations(plan.network, plan.design)

    def explain_link(self, scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
        from fdflow.models.equipment.report.link_text import explain_link  # matplotlib is slow to import

        return explain_link(scenario, sender_id, receiver_id)

    def needs_per_site(self, scenario: Scenario, has_near_field: bool) -> NeedsPerSite:
        search_s, serial_s = 0.6 if scenario.settings.rules.survive else 0.3, 0.03 if has_near_field else 0.004
        return NeedsPerSite(search_s=search_s, serial_s=serial_s, sites_per_busy_worker=1000, tables_gb=1.2e-4)

    def city_model(self, store: RunStore, scenario: Scenario) -> EquipmentCity:
        return EquipmentCity(EquipmentRun(store, scenario))

    def order_summary(self, record: RecordOf[EquipmentPlan]) -> str | None:
        return order_summary(order_table(record)) if len(record.plan.network.built) else None

    def exported_problem(self, record: RecordOf[EquipmentPlan], out: str) -> xr.Dataset:
        network, links = record.plan.network, np.sort(record.plan.design.links)
        if network.n_sites > MOST_PROBLEM_SITES:
            raise InputError(
                f"{out}: a problem file holds at most {MOST_PROBLEM_SITES:,} sites, and this city has "
                f"{network.n_sites:,}. Use `fdflow verify RUN`, which needs no dense tensor."
            )
        return network_to_dataset(network.with_every_pair(record.scenario).cut(np.arange(network.n_sites), links))

    def exported_media(self, record: RecordOf[EquipmentPlan], out: str) -> dict[float, Medium]:
        """Of every band that has a dish or a sector in the catalogue, so that the table can also be planned on."""
        network = record.plan.network.with_every_pair(record.scenario)
        bands = sorted({product.band for product in network.catalogue.band_products})
        return {network.catalogue.bands[band].frequency_ghz: network.media[band] for band in bands}
