"""The near field's blocks, and the direct gains that follow from them. A block is read when it is first needed."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import FdflowError
from fdflow.core.tiling import members_of, split_evenly
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import from_db
from fdflow.radio.direct import trace_pairs
from fdflow.radio.far.azimuths import N_AZIMUTH_BINS, octave_starts_m
from fdflow.radio.far.field import FarBound
from fdflow.radio.far.pairs import NearPairs, named_far_pairs
from fdflow.radio.far.skyline import trace_skylines
from fdflow.radio.far.tiled_paths import TiledPaths
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import Scenario, antenna_positions_m, frequencies_ghz

_SITES_PER_TILE = 64  # smaller tiles take in fewer far pairs, and more calls
_PAIRS_IN_CACHE = 16_000
_OTHER_SITES = "The traced paths belong to another list of sites. Plan into a new folder."


def trace_near_block(scenario: Scenario, pairs: NearPairs, block: int, obstacles: Obstacles) -> xr.Dataset:
    """The obstruction codes of a block's pairs, and its sites' skylines. The first also has the named far pairs.

    The skylines are for the lowest frequency, at which a wall takes least.
    """
    xyz_m, carriers_ghz = antenna_positions_m(scenario.sites), frequencies_ghz(scenario)
    named = named_far_pairs(scenario, pairs.radius_m) if block == 0 else np.zeros((2, 0), np.int64)
    codes = trace_pairs(obstacles, xyz_m, *pairs.in_block(block)[1:], carriers_ghz)
    named_codes = trace_pairs(obstacles, xyz_m, named[0], named[1], carriers_ghz)
    skylines = trace_skylines(obstacles, xyz_m, pairs, block, carriers_ghz[0])
    traced = xr.Dataset(
        {
            "obstruction": (("frequency", "pair"), codes),
            "skyline": (("site", "azimuth_bin", "octave"), skylines),
            "named_ends": (("end", "named"), named),
            "named_obstruction": (("frequency", "named"), named_codes),
        }
    )
    return traced if len(carriers_ghz) > 1 else traced.squeeze("frequency")


class NearBlocks(NamedTuple):
    """The paths of a city that has a near field."""

    radius_m: float
    read: Callable[[int], xr.Dataset]
    read_reflections: Callable[[int], xr.Dataset] | None  # by tile; a store of version 4 has them as a small city does

    def at_frequency(self, position: int) -> Callable[[int], xr.Dataset]:
        return lambda block: self.read(block).isel(frequency=position, missing_dims="ignore")


class NearField:
    """Indexed like a (receiver, sender) array of direct gains. A far pair has zero, unless a table names it."""

    def __init__(
        self,
        model: PathModel,
        pairs: NearPairs,
        read_block: Callable[[int], xr.Dataset],
        reflections: TiledPaths | None,
    ) -> None:
        self.model, self.pairs, self._reflections, self._n_sites = model, pairs, reflections, len(model.xyz_m)
        self._read_block: Callable[[int], xr.Dataset] | None = read_block
        self._named = self._named_gains(read_block(0))
        self._is_read, self._has_skyline = np.zeros((2, len(pairs.blocks)), bool)
        self._gain = np.zeros(self.pairs.n_places, np.float32)  # takes memory only where it is written
        n_octaves = len(octave_starts_m(model.xyz_m, pairs.radius_m))
        self._skyline = np.zeros((N_AZIMUTH_BINS, n_octaves, self._n_sites), np.uint8)

    @property
    def has_far_field(self) -> bool:
        return self._skyline.size > 0

    def __getitem__(self, ends: tuple[Any, ...]) -> Floats:
        receivers, senders = (np.asarray(end, np.int64) for end in ends)
        self._read(np.concatenate([self.pairs.block_of_site[end.ravel()] for end in (receivers, senders)]))
        gain, (keys, named_gain) = self.pairs.look_up(self._gain, receivers, senders), self._named
        if len(keys):
            wanted = receivers * self._n_sites + senders
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            gain = np.where(keys[found] == wanted, named_gain[found], gain)
        return gain

    def clear_pairs(self, max_length_m: float) -> Iterator[Ints]:
        """For each block, (2, pair): the ends of each path that is clear and short enough."""
        for block in range(len(self._is_read)):
            first, second, codes = self._take_in(block)
            ends = np.stack([first[codes == 0], second[codes == 0]])
            yield ends[:, self.model.distance_m(*ends) <= max_length_m]

    def around(self, sites: Ints) -> Ints:
        """At least all that have a gain into any of these, which should lie close together. Some may come twice."""
        receivers, senders = np.divmod(self._named[0], self._n_sites)
        return np.concatenate([self.pairs.around(sites), senders[np.isin(receivers, sites)]])

    @cached_property
    def tiles(self) -> list[Ints]:
        """Sites that lie close together."""
        return members_of(split_evenly(self.pairs.xy_m, math.ceil(self._n_sites / _SITES_PER_TILE)))

    def read_all(self) -> None:
        """After this the blocks' source is no longer needed."""
        self._read(np.arange(len(self._is_read)))
        self._read_block = None
        if self._reflections is not None:
            self._reflections.read_all()

    @cached_property
    def far_bound(self) -> FarBound:
        for block in np.flatnonzero(~self._has_skyline).tolist():
            self._open(block)
        faint = () if self._reflections is None else self._reflections.faint
        return FarBound(self.model, self.pairs.radius_m, self._skyline, faint)

    def _named_gains(self, block: xr.Dataset) -> tuple[Ints, Floats]:
        """Rising keys, receiver · sites + sender, with their gains. A given gain replaces a traced one."""
        given = self.model.given
        first, second = block["named_ends"].values
        traced = self.model.direct_gain(first, second, block["named_obstruction"].values)
        receivers = np.concatenate([given.receivers[::-1], first, second]).astype(np.int64)
        keys = receivers * self._n_sites + np.concatenate([given.senders[::-1], second, first])
        keys, rows = np.unique(keys, return_index=True)
        return keys, np.concatenate([from_db(given.values[::-1]), traced, traced])[rows].astype(np.float32)

    def _read(self, blocks: Ints) -> None:
        for block in np.unique(blocks[~self._is_read[blocks]]).tolist():
            self._take_in(block)

    def _open(self, block: int) -> Ints:
        """Takes in its skylines, and gives the obstruction codes of its pairs."""
        assert self._read_block is not None
        stored = self._read_block(block)
        if stored.sizes["site"] != len(self.pairs.blocks[block]):
            raise FdflowError(_OTHER_SITES)
        self._skyline[:, :, self.pairs.blocks[block]] = stored["skyline"].values.transpose(1, 2, 0)
        self._has_skyline[block] = True
        return np.asarray(stored["obstruction"].values)

    def _take_in(self, block: int) -> tuple[Ints, Ints, Ints]:
        """The ends and the obstruction codes of its pairs."""
        codes, (places, first, second) = self._open(block), self.pairs.in_block(block)
        if len(codes) != len(places):
            raise FdflowError(_OTHER_SITES)
        for start in range(0, len(codes), _PAIRS_IN_CACHE):
            part = slice(start, start + _PAIRS_IN_CACHE)
            self._gain[places[part]] = self.model.direct_gain(first[part], second[part], codes[part])
        self._is_read[block] = True
        return first, second, codes


class TracedGains:
    """Indexed in the same way, for every pair. It traces each far pair when asked, and keeps nothing."""

    def __init__(self, near: NearField, obstacles: Obstacles) -> None:
        self._near, self._obstacles = near, obstacles

    def __getitem__(self, ends: tuple[Any, ...]) -> Floats:
        gain, model = self._near[ends], self._near.model
        receivers, senders = np.broadcast_arrays(*ends)
        is_far = (gain == 0) & (receivers != senders)
        first, second = np.minimum(receivers, senders)[is_far], np.maximum(receivers, senders)[is_far]

        def traced(part: Ints) -> Floats:
            (codes,) = trace_pairs(self._obstacles, model.xyz_m, first[part], second[part], [model.frequency_ghz])
            return model.direct_gain(first[part], second[part], codes)

        with ThreadPoolExecutor(os.cpu_count()) as threads:
            parts = np.array_split(np.arange(len(first)), 1 + len(first) // _PAIRS_IN_CACHE)
            gain[is_far] = np.concatenate(list(threads.map(traced, parts)))
        return gain
