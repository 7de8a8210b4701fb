"""The clusters of a city, and the wave in which each is planned."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.city.closeness import is_beside
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.network import EquipmentNetwork

NO_CLUSTER = -1
_FLAGS = ("is_inherited", "keeps_units", "is_mostly_new", "is_firm")


@dataclass(frozen=True, eq=False)
class Partition:
    cluster: Ints  # (site,); a root with NO_CLUSTER is open to all
    wave: Ints  # (cluster,); stored as `turn`
    start: Design  # an earlier run's plan or the built links, or else empty
    is_inherited: bool
    start_margin_db: Floats | None = None  # (row, side), if the earlier run spent on margin; -inf: no loss frees it
    keeps_units: bool = False  # in a retune, where the sectors and clients of `start` are all that there are
    is_mostly_new: bool = False  # `start` reaches few sites, so the city gets the effort of a fresh one
    is_firm: bool = False  # `start` changes only where it must, however much time there is

    @property
    def is_settled(self) -> bool:
        """Whether the usual effort ends once no site is left out."""
        return self.is_inherited and not self.is_mostly_new

    @property
    def works_overtime(self) -> bool:
        return not (self.is_settled and self.is_firm)

    @property
    def n_waves(self) -> int:
        return int(self.wave.max(initial=-1)) + 1

    def open_roots(self, city: EquipmentNetwork, index: int) -> Bools:
        """A cluster's own, and those of earlier waves to which it has a close link."""
        is_own, is_earlier = self.cluster == index, np.append(self.wave, -1)[self.cluster] < self.wave[index]
        return np.asarray(is_own | is_earlier & is_beside(city, self.start, np.flatnonzero(is_own)))

    def to_dataset(self, city: EquipmentNetwork) -> xr.Dataset:
        dataset = design_to_dataset(city, self.start).assign(cluster=("site", self.cluster))
        if self.start_margin_db is not None:
            dataset["margin_db"] = ("link", "side"), self.start_margin_db
        return dataset.assign_attrs(turn=self.wave.tolist(), **{name: getattr(self, name) for name in _FLAGS})

    @classmethod
    def from_dataset(cls, city: EquipmentNetwork, dataset: xr.Dataset) -> Self:
        wave, flags = (
            np.array(dataset.attrs["turn"], np.int64),
            {name: dataset.attrs.get(name, False) for name in _FLAGS},
        )
        margin_db = dataset["margin_db"].values if "margin_db" in dataset else None
        return cls(
            dataset["cluster"].values, wave, design_from_dataset(city, dataset), start_margin_db=margin_db, **flags
        )
