"""A cluster or a window: some of a city's sites, with the roots that they may use, as a network of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.branches import roots_of
from fdflow.models.equipment.design import SITE_FIELDS, Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.far_levels import FarLevels
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import sinr_of_rows


@dataclass(frozen=True, eq=False)
class Part:
    """Positions are the city's, and rise. Each site that is not a member is a root, and stays one."""

    city: EquipmentNetwork
    members: Ints
    sites: Ints
    links: Ints
    budget: tuple[float, ...] = ()  # what it may spend of the city's, stage by stage; empty where there is no limit
    far: FarLevels | None = None  # without them, the far field is worked out whenever it is needed

    @classmethod
    def whole(cls, city: EquipmentNetwork) -> Self:
        return cls(city, np.flatnonzero(~city.is_root), np.arange(city.n_sites), np.arange(city.n_links), city.budget)

    @classmethod
    def cut(cls, city: EquipmentNetwork, design: Design, members: Ints, is_open: Bools, takes_strays: bool) -> Self:
        """`members` are whole branches, and `is_open` marks the roots that they may build new links to.

        Strays are pinned links between two roots that are not on the air yet. They belong to no branch.
        """
        is_member, is_root = np.isin(np.arange(city.n_sites), members), roots_of(city, design)
        is_used = np.bincount(design.links, minlength=city.n_links) > 0
        (first, second), may_end = city.ends.T, is_member | is_open & is_root
        is_stray = city.is_pinned & ~is_used & is_root[first] & is_root[second]
        is_kept = (is_member[first] | is_member[second]) & (may_end[first] & may_end[second] | is_used | city.is_pinned)
        links = np.flatnonzero(is_kept | is_stray & takes_strays)
        return cls(city, members, np.union1d(members, city.ends[links]), links)

    @property
    def is_whole(self) -> bool:
        return bool(len(self.members) == (~self.city.is_root).sum())

    @cached_property
    def is_member(self) -> Bools:
        """Along `sites`."""
        return np.isin(self.sites, self.members)

    @property
    def ends(self) -> Ints:
        """Those of `network`, which takes far longer to cut."""
        return np.searchsorted(self.sites, self.city.ends[self.links])

    @cached_property
    def network(self) -> EquipmentNetwork:
        """It hears nothing of the rest of the city."""
        cut, is_member = self.city.cut(self.sites, self.links), self.is_member
        demand: dict[str, Any] = {name: getattr(cut, name) * is_member for name in ("uplink_mbps", "downlink_mbps")}
        return replace(cut, is_root=~is_member, budget=self.budget, **demand)

    def own(self, design: Design) -> Design:
        """This part of the city's design, on `network`."""
        rows = design.rows(np.isin(design.links, self.links))
        return replace(
            rows,
            links=np.searchsorted(self.links, rows.links),
            units=replace(rows.units, site=np.searchsorted(self.sites, rows.units.site)),
            is_new_root=design.is_new_root[self.sites] & self.is_member,
            is_relay=design.is_relay[self.sites] & self.is_member,
            served=design.served[self.sites] | ~self.is_member,
            exposed=design.exposed[self.sites] & self.is_member,
        )

    def others(self, design: Design) -> Design:
        """The rest of the city's links."""
        return design.rows(~np.isin(design.links, self.links))

    def sinr(self, design: Design, rows: Ints) -> Floats:
        """(row, side, phase) along these rows of the city's design, from the paths that end at their sites."""
        distant_mw = far_mw(self.city, design)[rows] if self.far is None else self.far.at(design.links[rows])
        return sinr_of_rows(self.city, design, rows, distant_mw)

    def in_city(self, own: Design) -> Design:
        """With the city's numbers, and nothing outside the part."""
        flags: dict[str, Any] = {name: np.zeros(self.city.n_sites, bool) for name in SITE_FIELDS}
        for name, values in flags.items():
            values[self.members] = getattr(own, name)[self.is_member]
        return replace(
            own, links=self.links[own.links], units=replace(own.units, site=self.sites[own.units.site]), **flags
        )

    def placed(self, own: Design, design: Design) -> Design:
        """The city's design, with `own` for this part."""
        own, is_member = self.in_city(own), np.isin(np.arange(self.city.n_sites), self.members)
        flags: dict[str, Any] = {
            name: np.where(is_member, getattr(own, name), getattr(design, name)) for name in SITE_FIELDS
        }
        return replace(self.others(design), **flags).with_rows_of([own]).by_link()
