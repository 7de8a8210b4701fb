"""What the jobs of a run with a catalogue read from its store, and how its rounds are stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.engine.rounds import Round, WaveKind
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment.city.clusters import Partition
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.dataset import city_from_dataset
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.files.stages import stages_from_dataset
from fdflow.models.equipment.money.shares import in_one_stage
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.search.far_forecast import FarExposure

_MARGINS = ("margin_before_db", "margin_db")


@dataclass(frozen=True, eq=False)
class PoweredDesign:
    design: Design
    far_mw: Floats | None = None  # (row, side, phase) what each receiver hears from a large city's far field
    # (row, side), once the last stage has spent on margin: what each direction had before it, and has now
    margin_before_db: Floats | None = None
    margin_db: Floats | None = None
    stages: tuple[Design, ...] | None = None  # those before the last, as a finished run has stored them

    @property
    def margins(self) -> dict[str, tuple[tuple[str, str], Floats]]:
        """As variables of a dataset."""
        return {name: (("link", "side"), getattr(self, name)) for name in _MARGINS if self.margin_db is not None}


@dataclass(frozen=True, eq=False)
class PartsWave:
    """Of clusters, which the partition names, or of windows."""

    kind: WaveKind | None
    visits: Ints  # (site,) how many windows of earlier waves have tried to improve it
    windows: tuple[Ints, ...] = ()  # the members of each


EquipmentRound = Round[PoweredDesign, PartsWave]


class EquipmentRun(StoredRun[PoweredDesign, PartsWave]):
    @cached_property
    def city(self) -> EquipmentNetwork:
        return city_from_dataset(self.read_city(), self.scenario, self.read_paths(), self.near_blocks)

    @cached_property
    def ranked_city(self) -> EquipmentNetwork:
        """A city of several clusters is planned for all its money, and only then divided into stages."""
        return in_one_stage(self.city) if self.partition.cluster.max(initial=0) > 0 else self.city

    @cached_property
    def partition(self) -> Partition:
        return Partition.from_dataset(self.city, self.store.read("partition"))

    @cached_property
    def far_exposure(self) -> FarExposure | None:
        return FarExposure(self.read_exposure()["loss_db"].values) if self.needs_exposure else None

    @property
    def needs_exposure(self) -> bool:
        """The search for dishes forecasts the far field from it."""
        return self.city.has_far_field and not self.city.offers_sectors

    def state_to_dataset(self, state: PoweredDesign) -> xr.Dataset:
        stored = design_to_dataset(self.city, state.design).assign(state.margins)
        return stored if state.far_mw is None else stored.assign(far_mw=(("link", "side", "in_phase"), state.far_mw))

    def state_from_dataset(self, stored: xr.Dataset) -> PoweredDesign:
        more = {name: stored[name].values for name in ("far_mw", *_MARGINS) if name in stored}
        design = design_from_dataset(self.city, stored)
        return PoweredDesign(design, **more, stages=stages_from_dataset(design, stored))

    def with_wave(self, stored: xr.Dataset, wave: PartsWave) -> xr.Dataset:
        members = np.concatenate([np.zeros(0, np.int64), *wave.windows])
        stored = stored.assign(visits=("site", wave.visits), members=("member", members))
        return stored.assign_attrs(next_wave=wave.kind, window_sizes=[len(window) for window in wave.windows])

    def wave_from_dataset(self, stored: xr.Dataset, index: int) -> PartsWave:
        windows = np.split(stored["members"].values, np.cumsum(stored.attrs["window_sizes"], dtype=np.int64))[:-1]
        kind: WaveKind | None = "clusters" if index < self.partition.n_waves else stored.attrs["next_wave"] or None
        return PartsWave(kind, stored["visits"].values, tuple(windows))
