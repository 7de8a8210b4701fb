"""The equipment model as commands, reports and studies use it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.violations import Violation
from fdflow.engine.record import RecordOf
from fdflow.formats.plan_document import StatedPlan
from fdflow.models.equipment import sharing
from fdflow.models.equipment.channels import build_network
from fdflow.models.equipment.city.city_model import EquipmentCity
from fdflow.models.equipment.city.earlier import with_equipment_of
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.files.table_links import read_on_table
from fdflow.models.equipment.forecast import forecast
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.digest import digest
from fdflow.models.equipment.report.tables import EquipmentTables, tabulate
from fdflow.models.equipment.solve import solve, warm_up
from fdflow.models.equipment.verifier import find_violations
from fdflow.models.interface import Appetite, Model
from fdflow.radio.medium import Medium
from fdflow.report.digest import Digest
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

MOST_PROBLEM_SITES = 6_000
"""A problem holds a gain for every pair of sites in each band, and tracing them takes 2 GB at this size."""


class EquipmentModel(Model[EquipmentNetwork, EquipmentPlan]):
    methods = ("auto",)

    def warm_up(self) -> None:
        warm_up()

    def solve(self, problem: EquipmentNetwork, method: str, seed: int, time_limit_s: float | None) -> EquipmentPlan:
        self.check_method(method)
        return solve(problem, seed=seed, time_limit_s=time_limit_s)

    def find_violations(self, plan: EquipmentPlan) -> list[Violation]:
        return find_violations(plan.network, plan.design)

    def read_plan_file(self, path: str, network: EquipmentNetwork) -> StatedPlan:
        return read_design(path, network)

    def digest(self, plan: EquipmentPlan) -> Digest:
        return digest(plan)

    def forecast(self, scenario: Scenario, findings: Findings) -> str | None:
        return forecast(scenario, findings)

    def explain_link(self, scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
        from fdflow.models.equipment.report.link_text import explain_link  # matplotlib is slow to import

        return explain_link(scenario, sender_id, receiver_id)

    def appetite(self, scenario: Scenario, has_near_field: bool) -> Appetite:
        search_s, serial_s = 0.6 if scenario.settings.rules.survive else 0.3, 0.03 if has_near_field else 0.004
        return Appetite(search_s=search_s, serial_s=serial_s, sites_per_busy_worker=1000, tables_gb=1.2e-4)

    def city_model(self, store: RunStore, scenario: Scenario) -> EquipmentCity:
        return EquipmentCity(EquipmentRun(store, scenario))

    def on_links_of(self, plan: EquipmentPlan, scenario: Scenario) -> Scenario:
        return with_equipment_of(plan, scenario)

    def read_on_paths(
        self, path: str, network: EquipmentNetwork, scenario: Scenario
    ) -> tuple[StatedPlan, Sequence[str]]:
        return read_on_table(path, network, scenario)

    def tabulate(self, record: RecordOf[EquipmentPlan]) -> EquipmentTables:
        return tabulate(record)

    def exported_problem(self, record: RecordOf[EquipmentPlan], out: str) -> xr.Dataset:
        network, links = record.plan.network, np.sort(record.plan.design.links)
        if network.n_sites > MOST_PROBLEM_SITES:
            raise InputError(
                f"{out}: a problem file holds at most {MOST_PROBLEM_SITES:,} sites, and this city has "
                f"{network.n_sites:,}. Use `fdflow verify RUN`, which needs no dense tensor."
            )
        return network_to_dataset(network.with_every_pair(record.scenario).cut(np.arange(network.n_sites), links))

    def exported_media(self, record: RecordOf[EquipmentPlan], out: str) -> dict[float, Medium]:
        """Of every band that has a radio in the catalogue, so that the table can also be planned on."""
        network = record.plan.network.with_every_pair(record.scenario)
        bands = sorted({radio.band for radio in network.catalogue.radios})
        return {network.catalogue.bands[band].frequency_ghz: network.media[band] for band in bands}

    def best_of(
        self, scenario: Scenario, blocks: Iterable[xr.Dataset], plans: Mapping[int, xr.Dataset], own: int
    ) -> xr.Dataset:
        return sharing.best_of(build_network(scenario, blocks), plans, own)

    def study_figures(self, kept: xr.Dataset) -> dict[str, float]:
        return sharing.figures(kept)
