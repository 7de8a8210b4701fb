"""The clusters of a city, and the wave in which each is planned."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.network import EquipmentNetwork

NO_CLUSTER = -1
_FLAGS = ("is_inherited", "keeps_units", "is_mostly_new", "is_firm")
_CLOSE_LINKS = 20  # of each site; with all of them, long links would make most clusters neighbours


@lru_cache(maxsize=1)  # a worker takes many clusters of one city
def close_links(city: EquipmentNetwork, start: Design) -> Ints:
    """Each site's shortest, and those that are pinned, built, wired or in the start."""
    is_short = rank_within(city.ends.ravel(), city.length_m.repeat(2)).reshape(-1, 2) < _CLOSE_LINKS
    is_close = is_short.any(axis=1) | city.is_pinned | city.is_built | city.wired_mbps.any(axis=1)
    return np.union1d(np.flatnonzero(is_close), start.links)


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
        is_own, ends = self.cluster == index, city.ends[close_links(city, self.start)]
        is_beside = np.bincount(ends[is_own[ends[:, ::-1]]], minlength=city.n_sites) > 0
        return np.asarray(is_own | is_beside & (np.append(self.wave, -1)[self.cluster] < self.wave[index]))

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
