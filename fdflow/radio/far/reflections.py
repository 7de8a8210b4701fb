"""A large city's reflections, which are traced and stored by tile.

Each is traced, however long it is. It is *listed*, and counts exactly, if it is as strong as a clear path at the near
field's radius, or if it joins two sites that may have a link. The others are *faint*, and belong to the far field.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.paths import PathList, pair_keys
from fdflow.physics.propagation import free_space_db
from fdflow.radio.blocks import trace_from
from fdflow.radio.far.faint import faint_variables
from fdflow.radio.far.pairs import NearPairs, named_far_pairs, span_m
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import Scenario, at_frequency, frequencies_ghz

_SHORTEST_LEG_M = 1e-3
_LISTED_BYTES, _FAINT_BYTES = 49, 9  # of a path in memory, at least


class Listed(NamedTuple):
    """Paths in single precision, ordered by pair. Their gains are in free space and without gas."""

    ends: Ints  # (path, 2), the lower first
    bounces: Ints
    length_m: Floats
    gain_db: Floats  # (path, frequency)
    outer_leg_m: Floats  # (path, end, 3) from each end to the bounce next to it
    inner_bounce_m: Floats  # (path, bounce, 3) of those between; the last ones of a row may mean nothing

    @classmethod
    def of(cls, paths: PathList, gains_db: Floats, xyz_m: Floats) -> Self:
        ends, rows = np.column_stack([paths.first, paths.second]), np.arange(len(paths))
        places_m = paths.bounce_m.astype(np.float64)
        outer_m = np.stack([places_m[:, 0], places_m[rows, paths.bounces - 1]], axis=1)
        legs_m = np.linalg.norm(outer_m - xyz_m[ends], axis=2, keepdims=True).clip(min=_SHORTEST_LEG_M)
        legs_m = legs_m * np.stack([paths.departure, paths.arrival], axis=1)
        floats = (column.astype(np.float32) for column in (paths.length_m, gains_db.T, legs_m, places_m[:, 1:-1]))
        return cls(ends, paths.bounces, *floats).take(np.argsort(paths.pair_keys(), kind="stable"))

    @classmethod
    def from_dataset(cls, tile: xr.Dataset) -> Self:
        return cls(*(tile[name].values for name in cls._fields))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Ints | Bools) -> Self:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns: list[Any] = [column.take(rows, axis=0) for column in self]
        return type(self)(*columns)

    def pair_keys(self) -> Ints:
        return pair_keys(self.ends[:, 0], self.ends[:, 1])

    def towards(self) -> Floats:
        """(path, end, 3) unit vectors."""
        legs_m = self.outer_leg_m.astype(np.float64)
        return np.asarray(legs_m / np.sqrt(np.einsum("ijk,ijk->ij", legs_m, legs_m))[..., None])

    def bounces_m(self, xyz_m: Floats) -> Floats:
        """As a `PathList` has them."""
        first_m, last_m = (xyz_m[self.ends] + self.outer_leg_m).transpose(1, 0, 2)[:, :, None]
        places_m = np.concatenate([first_m, self.inner_bounce_m, last_m], axis=1)
        before_last = self.bounces[:, None, None].astype(int) - 1 - np.arange(places_m.shape[1])[:, None]
        return np.where(before_last > 0, places_m, np.where(before_last == 0, last_m, np.nan))

    def to_variables(self) -> dict[str, Any]:
        more_dims = ("end",), (), (), ("frequency",), ("end", "xyz"), ("bounce", "xyz")
        columns = zip(self._fields, more_dims, self, strict=True)
        return {name: (("path", *dims), column) for name, dims, column in columns}


def least_reflection_bytes(scenario: Scenario, radius_m: float) -> int:
    """What a process that verifies is certain to hold. On open ground every pair of sites has a reflection."""
    if scenario.buildings or scenario.surface or not scenario.settings.propagation.reflections:
        return 0
    is_covered = span_m(np.column_stack([scenario.sites.x_m, scenario.sites.y_m])) <= radius_m
    return math.comb(len(scenario.sites.ids), 2) * (_LISTED_BYTES if is_covered else _FAINT_BYTES)


def count_reflection_tiles(scenario: Scenario, pairs: NearPairs) -> int:
    return len(pairs.source_tiles) if scenario.settings.propagation.reflections else 0


def trace_reflection_tile(scenario: Scenario, pairs: NearPairs, tile: int, lists_all: bool = False) -> xr.Dataset:
    """The paths that are traced from its sites."""
    sites = pairs.source_tiles[tile]
    paths, gains_db = trace_from(scenario, sites)
    models = [PathModel.from_scenario(at_frequency(scenario, ghz)) for ghz in frequencies_ghz(scenario)]
    is_listed = np.full(len(paths), lists_all or span_m(pairs.xy_m) <= pairs.radius_m)
    is_listed |= paths.gain_db >= -free_space_db(pairs.radius_m, models[0].frequency_ghz)
    is_listed |= _may_be_linked(scenario, pairs, paths)
    listed, faint = Listed.of(paths.take(is_listed), gains_db[:, is_listed], models[0].xyz_m), paths.take(~is_listed)
    losses_db = np.array([model.excess_db(faint.first, faint.second, faint.length_m) for model in models])
    return xr.Dataset(listed.to_variables() | faint_variables(sites, faint, gains_db[:, ~is_listed] - losses_db))


def _may_be_linked(scenario: Scenario, pairs: NearPairs, paths: PathList) -> Bools:
    """A link's own reflections are no interference, and say how deep it could fade."""
    longest_m = min(scenario.settings.links.max_length_m, pairs.radius_m)
    is_close = np.hypot(*(pairs.xy_m[paths.first] - pairs.xy_m[paths.second]).T) <= longest_m
    return np.asarray(is_close | np.isin(paths.pair_keys(), pair_keys(*named_far_pairs(scenario, longest_m))))
