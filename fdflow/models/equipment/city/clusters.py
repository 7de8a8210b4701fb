"""The clusters of a city, and the wave in which each is planned."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.network import EquipmentNetwork

NO_CLUSTER = -1


@dataclass(frozen=True, eq=False)
class Partition:
    cluster: Ints  # (site,); a root with NO_CLUSTER is open to all
    wave: Ints  # (cluster,); stored as `turn`
    start: Design  # an earlier run's plan, or else empty
    is_inherited: bool
    start_margin_db: Floats | None = None  # (row, side), if the earlier run spent on margin
    keeps_units: bool = False  # in a retune, where the sectors and clients of `start` are all that there are

    @property
    def n_waves(self) -> int:
        return int(self.wave.max(initial=-1)) + 1

    def open_roots(self, index: int) -> Bools:
        """A cluster leaves alone the roots of those whose wave is still to come."""
        return np.asarray((np.append(self.wave, -1)[self.cluster] < self.wave[index]) | (self.cluster == index))

    def to_dataset(self, city: EquipmentNetwork) -> xr.Dataset:
        dataset = design_to_dataset(city, self.start).assign(cluster=("site", self.cluster))
        if self.start_margin_db is not None:
            dataset["margin_db"] = ("link", "side"), self.start_margin_db
        return dataset.assign_attrs(
            turn=self.wave.tolist(), is_inherited=self.is_inherited, keeps_units=self.keeps_units
        )

    @classmethod
    def from_dataset(cls, city: EquipmentNetwork, dataset: xr.Dataset) -> Self:
        wave = np.array(dataset.attrs["turn"], np.int64)
        start, margin_db = (
            design_from_dataset(city, dataset),
            dataset["margin_db"].values if "margin_db" in dataset else None,
        )
        return cls(
            dataset["cluster"].values,
            wave,
            start,
            dataset.attrs["is_inherited"],
            margin_db,
            dataset.attrs.get("keeps_units", False),
        )
