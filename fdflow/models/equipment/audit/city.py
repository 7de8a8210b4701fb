"""A standing network as the engine stores it: one round, which nothing follows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.core.plans import Unserved
from fdflow.engine.driver import Driver
from fdflow.engine.model import Outcome
from fdflow.engine.rounds import Summary
from fdflow.models.equipment.audit.as_set import as_it_stands
from fdflow.models.equipment.audit.judgement import Judgement, judge
from fdflow.models.equipment.channels import build_network
from fdflow.models.equipment.city.city_model import EquipmentCity
from fdflow.models.equipment.city.clusters import NO_CLUSTER, Partition
from fdflow.models.equipment.city.run import EquipmentRound, PartsWave, PoweredDesign
from fdflow.models.equipment.files.dataset import city_to_dataset


class AuditedCity(EquipmentCity):
    @cached_property
    def judgement(self) -> Judgement:
        return judge(self.run.scenario, self.run.city)

    @property
    def spends_on_margin(self) -> bool:
        return False

    def build_city(self, buys_links: bool) -> xr.Dataset:
        network = build_network(as_it_stands(self.run.scenario), self.run.read_paths(), self.run.near_blocks)
        self.run.city = replace(network, budget=())
        return city_to_dataset(self.run.city)

    def start(self, driver: Driver) -> Outcome[PoweredDesign]:
        design, no_clusters = self.judgement.design, np.full(self.run.n_sites, NO_CLUSTER)
        partition = Partition(no_clusters, np.zeros(0, np.int64), design, is_inherited=True)
        self.run.store.commit("partition", partition.to_dataset(self.run.city))
        return Outcome(PoweredDesign(design), "audit")

    def next_wave(
        self, before: EquipmentRound | None, state: PoweredDesign, summary: Summary, random: np.random.Generator
    ) -> PartsWave:
        return PartsWave(None, np.zeros(self.run.n_sites, np.int64))

    def explain(self, state: PoweredDesign, buys_links: bool) -> Mapping[str, Unserved]:
        return self.judgement.reasons
