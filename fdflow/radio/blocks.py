"""A small city's paths in blocks, which can be traced side by side and are stored one by one.

The first blocks hold the direct paths of every pair (`direct`). The rest each hold a list: the reflections that are
traced from a range of sites, or else the scenario's own table. Every block is for all of the scenario's
frequencies: a reflection is listed once, with a gain at each.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import lru_cache

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import FdflowError
from fdflow.physics.obstacles import Buildings, Obstacles, Surface, index_obstacles
from fdflow.physics.paths import FREQUENCY_TOLERANCE, PathList
from fdflow.physics.reflections.scene import Scene, build_scene
from fdflow.physics.reflections.tracer import trace_reflections
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.radio.direct import count_direct_blocks, read_rows, trace_direct
from fdflow.scenario.model import Scenario, Sites, antenna_positions_m, earth_level_m, frequencies_ghz
from fdflow.scenario.terrain.walls import has_raster_walls, reflectors

_SOURCES_PER_BLOCK = 64
_TRACER_VERSION = 1  # part of the geometry key: raise it when the same inputs give other blocks


def count_blocks(scenario: Scenario) -> int:
    return count_direct_blocks(scenario) + len(_source_ranges(scenario))


def trace_block(scenario: Scenario, index: int, obstacles: Obstacles | None = None) -> xr.Dataset:
    """For a part of a scenario, give the `obstacles` of the whole: the earth's level depends on all its sites."""
    if index < count_direct_blocks(scenario):
        return trace_direct(scenario, index, obstacles or city_obstacles(scenario))
    sources, carriers_ghz = _source_ranges(scenario)[index - count_direct_blocks(scenario)], frequencies_ghz(scenario)
    attrs = {"first_source": sources.start, "end_source": sources.stop}
    if scenario.paths is not None:
        return xr.Dataset(_rows_in_use(scenario.paths, carriers_ghz).to_variables(), attrs=attrs)
    paths, gains_db = trace_from(scenario, np.array(sources), obstacles)
    block = xr.Dataset(paths.to_variables(), attrs=attrs)
    return block.assign(gains_db=(("frequency", "path"), gains_db)) if len(carriers_ghz) > 1 else block


def trace_from(scenario: Scenario, sites: Ints, obstacles: Obstacles | None = None) -> tuple[PathList, Floats]:
    """The reflections that are traced from these sites, and their gains in dB, (frequency, path), in free space."""
    scene = _scene(scenario, obstacles.earth_m if obstacles else earth_level_m(scenario))
    models = scenario.settings.propagation
    return trace_reflections(scene, sites, models.reflections, models.material, frequencies_ghz(scenario))


def geometry_key(scenario: Scenario) -> str:
    """Equal for two scenarios that have the same blocks."""
    settings = scenario.settings
    parts: list[object] = [_TRACER_VERSION, count_direct_blocks(scenario), *frequencies_ghz(scenario)]
    if _source_ranges(scenario):
        parts += [earth_level_m(scenario), settings.propagation.reflections, settings.propagation.material]
        parts += ["raster walls"] * has_raster_walls(scenario)
    elif math.hypot(np.ptp(scenario.sites.x_m), np.ptp(scenario.sites.y_m)) > CURVED_FROM_M:
        parts.append(earth_level_m(scenario))  # it bears on no shorter direct path
    digest = hashlib.sha256(repr(parts).encode())
    inputs = (scenario.buildings, scenario.surface, scenario.paths)
    for array in (antenna_positions_m(scenario.sites), *(array for part in inputs for array in _arrays(part))):
        digest.update(repr(array.shape).encode())
        for strip in np.array_split(array, 1 + array.size // 1_000_000):  # no second copy of a large raster
            digest.update(strip.astype(np.float64).tobytes())
    return digest.hexdigest()


class BlockReader:
    """Reads each block once and lets it go, in any order: first `rows`, if they are wanted, and then `listed`."""

    def __init__(self, blocks: Iterable[xr.Dataset], n_sites: int) -> None:
        self._blocks, self._n_sites = iter(blocks), n_sites
        self._lists: dict[tuple[int, int], PathList] = {}
        self._gains_db: dict[tuple[int, int], Floats] = {}

    def rows(self) -> Iterator[tuple[int, Ints]]:
        """Each site with the obstruction codes, (frequency, later site), of its direct paths to all later sites."""
        return read_rows(self._direct_blocks(), self._n_sites)

    def listed(self, carriers_ghz: Sequence[float], is_expected: bool) -> list[PathList]:
        """At each frequency of the blocks. Lists of reflections share all arrays but their gains and frequencies."""
        for _ in self._direct_blocks():  # all are left where a near field holds the direct paths
            pass
        ranges = sorted(self._lists)
        if [0, *(end for _, end in ranges)] != [*(first for first, _ in ranges), self._n_sites * is_expected]:
            raise FdflowError("Some paths between sites have not been traced. Run the same command again.")
        paths = PathList.joined([self._lists.pop(sources) for sources in ranges])
        if not self._gains_db:
            return [paths.at_frequency(ghz) for ghz in carriers_ghz] if len(carriers_ghz) > 1 else [paths]
        gains_db = np.concatenate([self._gains_db.pop(sources) for sources in ranges], axis=1)
        return [
            replace(paths, frequency_ghz=np.full(len(paths), frequency_ghz), gain_db=gain_db)
            for frequency_ghz, gain_db in zip(carriers_ghz, gains_db, strict=True)
        ]

    def _direct_blocks(self) -> Iterator[xr.Dataset]:
        for block in self._blocks:
            if "first_source" not in block.attrs:
                yield block
                continue
            sources = block.attrs["first_source"], block.attrs["end_source"]
            self._lists[sources] = PathList.from_dataset(block)
            if "gains_db" in block:
                self._gains_db[sources] = block["gains_db"].values


def _source_ranges(scenario: Scenario) -> list[range]:
    sites = range(len(scenario.sites.ids))
    if scenario.paths is not None:
        return [sites]
    starts = sites[::_SOURCES_PER_BLOCK] if scenario.settings.propagation.reflections else ()
    return [sites[start : start + _SOURCES_PER_BLOCK] for start in starts]


def _rows_in_use(table: PathList, carriers_ghz: Sequence[float]) -> PathList:
    is_used = [np.abs(table.frequency_ghz - ghz) <= FREQUENCY_TOLERANCE * ghz for ghz in carriers_ghz]
    return table.take(np.logical_or.reduce(is_used))


def city_obstacles(scenario: Scenario) -> Obstacles:
    """Scenarios that differ only in their settings, such as those of a catalogue's bands, share one index."""
    return _indexed(scenario.sites, scenario.buildings, scenario.surface, earth_level_m(scenario))


def forget_scene() -> None:
    """Frees the index of the reflecting faces, which a process keeps from one block to the next."""
    _scene.cache_clear()


@lru_cache(maxsize=1)
def _indexed(sites: Sites, buildings: Buildings | None, surface: Surface | None, earth_m: float) -> Obstacles:
    return index_obstacles(buildings, surface, sites.x_m, sites.y_m, earth_m)


@lru_cache(maxsize=1)
def _scene(scenario: Scenario, earth_m: float) -> Scene:
    return build_scene(antenna_positions_m(scenario.sites), *reflectors(scenario), earth_m)


def _arrays(part: Buildings | Surface | PathList | None) -> list[Floats]:
    return [] if part is None else [np.atleast_1d(getattr(part, spec.name)) for spec in fields(part)]
