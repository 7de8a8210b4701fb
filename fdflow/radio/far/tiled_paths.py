"""A large city's reflections in memory. Those of a block of sites are read when they are needed, and let go again."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.physics.paths import PathList, pair_keys
from fdflow.physics.propagation import from_db
from fdflow.radio.arriving import Arriving
from fdflow.radio.far.faint import FaintPaths
from fdflow.radio.far.pairs import NearPairs
from fdflow.radio.far.reflections import Listed, trace_reflection_tile
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import Scenario

_MOST_HELD_PATHS = 4_000_000  # about 200 MB, or more where one block hears more
_BLOCK_SHIFT = 32  # a path's row in the city is its block, shifted so, plus its row there


class _Block(NamedTuple):
    paths: Listed
    by_site: Ints  # the entries, 2·row + end, ordered by that end's site
    sites: Ints  # rising: all that are an end
    first_entry: Ints  # (site + 1,) into `by_site`

    @classmethod
    def of(cls, paths: Listed) -> Self:
        by_site = np.argsort(paths.ends.ravel(), kind="stable").astype(np.int32)
        sites, counts = np.unique(paths.ends, return_counts=True)
        return cls(paths, by_site, sites, np.append(0, counts.cumsum()))

    def entries_at(self, sites: Ints) -> Ints:
        first, end = (self.first_entry[np.searchsorted(self.sites, sites, side)] for side in ("left", "right"))
        return np.asarray(self.by_site[joined_ranges(first, end - first)])


class ReflectionTiles:
    """At all frequencies. A listed path's ends are within `reach_m` of each other, or are a pair of `far_ends`."""

    def __init__(
        self,
        models: Sequence[PathModel],
        pairs: NearPairs,
        read_tile: Callable[[int], xr.Dataset],
        far_ends: Ints,
        reach_m: float,
    ) -> None:
        self.models, self.pairs, self._far_ends, self._reach_m = models, pairs, far_ends, reach_m
        self._read_tile: Callable[[int], xr.Dataset] | None = read_tile
        self._held: dict[int, _Block] = {}  # the one that was used last comes last
        self._with_all_listed: ReflectionTiles | None = None

    def block(self, block: int) -> _Block:
        if self._reach_m == math.inf:
            self.read_all(os.cpu_count() or 1)
        if (found := self._held.pop(block, None)) is None:
            while len(self._held) > self._most_heard_blocks and self._n_held_paths() > _MOST_HELD_PATHS:
                del self._held[next(iter(self._held))]
            found = self._read(block)
        self._held[block] = found
        return found

    def blocks_around(self, sites: Ints) -> Ints:
        """At least all that have a path to any of these, which should lie close together."""
        named = self._far_ends[::-1][np.isin(self._far_ends, sites)]
        return np.union1d(self.pairs.blocks_within(sites, self._reach_m), self.pairs.block_of_site[named])

    @cached_property
    def faint(self) -> list[Sequence[FaintPaths]]:
        """By frequency and then by tile."""
        assert self._read_tile is not None
        tiles = map(self._read_tile, range(len(self.pairs.source_tiles)))
        return list(zip(*(FaintPaths.from_dataset(tile, len(self.models)) for tile in tiles), strict=True))

    def read_all(self, n_threads: int = 1) -> None:
        """After this the tiles' source is no longer needed."""
        if self._read_tile is None:
            return
        missing = [block for block in range(len(self.pairs.blocks)) if block not in self._held]
        with ThreadPoolExecutor(n_threads) as threads:
            self._held.update(zip(missing, threads.map(self._read, missing), strict=True))
        if self._reach_m < math.inf:
            _ = self.faint
        self._read_tile = None

    def with_all_listed(self, scenario: Scenario) -> "ReflectionTiles":
        """No store has the faint paths exactly, so all are traced anew when the first is asked for."""
        if self._with_all_listed is None:
            trace = partial(trace_reflection_tile, scenario, self.pairs, lists_all=True)
            self._with_all_listed = ReflectionTiles(self.models, self.pairs, trace, self._far_ends, math.inf)
        return self._with_all_listed

    @cached_property
    def _most_heard_blocks(self) -> int:
        return max(len(self.pairs.blocks_within(sites, self._reach_m)) for sites in self.pairs.blocks)

    def _n_held_paths(self) -> int:
        return sum(len(held.paths.ends) for held in self._held.values())

    def _read(self, block: int) -> _Block:
        assert self._read_tile is not None
        paths = Listed.joined([Listed.from_dataset(self._read_tile(tile)) for tile in self.pairs.tiles_of(block)])
        keys, given = paths.pair_keys(), self.models[0].given
        order = np.argsort(keys, kind="stable")
        is_given = np.isin(keys[order], pair_keys(given.senders, given.receivers))  # that gain replaces all paths
        return _Block.of(paths.take(order[~is_given]))


class TiledPaths:
    """The listed reflections at one frequency. Rows are not numbered without gaps."""

    def __init__(self, tiles: ReflectionTiles, position: int) -> None:
        self._tiles, self._position, self._model = tiles, position, tiles.models[position]

    def __len__(self) -> int:
        return sum(len(self._tiles.block(block).paths.ends) for block in range(len(self._tiles.pairs.blocks)))

    @property
    def faint(self) -> Sequence[FaintPaths]:
        return self._tiles.faint[self._position]

    def read_all(self) -> None:
        self._tiles.read_all()

    def with_all_listed(self, scenario: Scenario) -> Self:
        return type(self)(self._tiles.with_all_listed(scenario), self._position)

    def take(self, rows: Ints) -> PathList:
        blocks, own_rows = np.divmod(rows, 1 << _BLOCK_SHIFT)
        parts = [self._tiles.block(block).paths.take(own_rows[blocks == block]) for block in np.unique(blocks).tolist()]
        as_asked = np.argsort(np.argsort(blocks, kind="stable"))
        return self._as_list(Listed.joined(parts).take(as_asked)) if parts else PathList.joined([])

    def parts(self) -> Iterator[PathList]:
        """All of them, some at a time."""
        return (self._as_list(self._tiles.block(block).paths) for block in range(len(self._tiles.pairs.blocks)))

    def among(self, sites: Ints) -> PathList:
        """A path is in the block of one of its ends, so no other block is read."""
        is_wanted, parts = np.zeros(len(self._model.xyz_m), bool), []
        is_wanted[sites] = True
        for index in np.unique(self._tiles.pairs.block_of_site[sites]).tolist():
            block = self._tiles.block(index)
            entries = block.entries_at(sites)
            rows = entries[entries % 2 == 0] // 2
            parts.append(block.paths.take(rows[is_wanted[block.paths.ends[rows, 1]]]))
        return self._as_list(Listed.joined(parts)) if parts else PathList.joined([])

    def arrivals_at(self, sites: Ints) -> Arriving:
        """They should lie close together."""
        blocks = self._tiles.blocks_around(sites) if len(sites) else sites
        return self._arriving(blocks, lambda _, block: block.entries_at(sites))

    def arrivals_between(self, sites: Ints, far_sites: Ints) -> Arriving:
        """Of the paths from each far site to the site beside it, and back."""
        keys = np.unique(pair_keys(sites, far_sites))
        blocks_of_ends = self._tiles.pairs.block_of_site[np.stack(np.divmod(keys, 1 << 32))]

        def entries_of(index: int, block: _Block) -> Ints:
            wanted, held = keys[(blocks_of_ends == index).any(axis=0)], block.paths.pair_keys()
            first, end = (np.searchsorted(held, wanted, side) for side in ("left", "right"))
            return joined_ranges(2 * first, 2 * (end - first))

        return self._arriving(np.unique(blocks_of_ends), entries_of)

    def _arriving(self, blocks: Ints, entries_of: Callable[[int, _Block], Ints]) -> Arriving:
        parts, found = [], []
        for index in blocks.tolist():
            entries = entries_of(index, block := self._tiles.block(index))
            parts.append(block.paths.take(entries // 2))
            found.append(entries.astype(np.int64) + (index << _BLOCK_SHIFT + 1))
        if not parts:
            return Arriving.none()
        paths, entries = Listed.joined(parts), np.concatenate(found)
        here = 2 * np.arange(len(entries)) + entries % 2
        ends, towards = paths.ends.ravel(), paths.towards().reshape(-1, 3)
        order = np.argsort(ends[here].astype(np.int64) << 32 | ends[here ^ 1], kind="stable")
        here, gain = here[order], from_db(self._gain_db(paths))[order]
        directions = towards.take(here, axis=0), towards.take(here ^ 1, axis=0)
        return Arriving(ends[here], ends[here ^ 1], entries[order] // 2, gain, paths.length_m[order], *directions)

    def _gain_db(self, paths: Listed) -> Floats:
        excess_db = self._model.excess_db(paths.ends[:, 0], paths.ends[:, 1], paths.length_m)
        return np.asarray(paths.gain_db[:, self._position] - excess_db)

    def _as_list(self, paths: Listed) -> PathList:
        towards = paths.towards()
        return PathList(
            first=paths.ends[:, 0],
            second=paths.ends[:, 1],
            frequency_ghz=np.full(len(towards), self._model.frequency_ghz),
            bounces=paths.bounces,
            gain_db=self._gain_db(paths),
            length_m=paths.length_m,
            departure=towards[:, 0],
            arrival=towards[:, 1],
            bounce_m=paths.bounces_m(self._model.xyz_m),
        )
