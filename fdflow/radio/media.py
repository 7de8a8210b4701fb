"""From a scenario's traced blocks to its medium at each frequency, and the pairs of sites that see each other."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.paths import PathList
from fdflow.physics.propagation import from_db
from fdflow.radio.blocks import BlockReader, city_obstacles, count_blocks, forget_scene, trace_block
from fdflow.radio.far.near_field import NearBlocks, NearField, trace_near_block
from fdflow.radio.far.pairs import NearPairs
from fdflow.radio.far.reflections import count_reflection_tiles, trace_reflection_tile
from fdflow.radio.far.tiled_paths import ReflectionTiles, TiledPaths
from fdflow.radio.medium import DirectGains, Medium
from fdflow.radio.path_model import MOST_LOSS_DB, PathModel
from fdflow.scenario.model import Scenario, antenna_positions_m

MOST_CLEAR_LINKS = 10_000_000


class Traced(NamedTuple):
    medium: Medium
    clear: Ints  # (2, pair) the ends of each path that is clear and short enough, the lower first


def longest_candidate_m(scenario: Scenario) -> float:
    """Where a table lists the allowed links, no other pair is short enough."""
    return scenario.settings.links.max_length_m if scenario.allowed is None else -math.inf


def trace_here(scenario: Scenario, near_field_m: float | None) -> tuple[Iterator[xr.Dataset], NearBlocks | None]:
    """What `read_media` needs, traced in this process."""
    if near_field_m is None:
        return (trace_block(scenario, index) for index in range(count_blocks(scenario))), None
    pairs, obstacles = NearPairs(antenna_positions_m(scenario.sites), near_field_m), city_obstacles(scenario)
    near = [trace_near_block(scenario, pairs, index, obstacles) for index in range(len(pairs.blocks))]
    tiles = [trace_reflection_tile(scenario, pairs, tile) for tile in range(count_reflection_tiles(scenario, pairs))]
    return iter(()), NearBlocks(near_field_m, near.__getitem__, tiles.__getitem__)


def read_media(
    models: Sequence[PathModel], blocks: Iterable[xr.Dataset], near: NearBlocks | None, max_length_m: float = -math.inf
) -> list[Traced]:
    """`models` has one for each frequency of the blocks. Each block is read once and then let go."""
    reader, clear = BlockReader(blocks, len(models[0].xyz_m)), [_ClearPaths(model, max_length_m) for model in models]
    media = _whole_media(models, reader, clear) if near is None else _near_media(models, reader, near)
    for medium, found in zip(media, clear, strict=True):
        if medium.near_field is not None and max_length_m > 0:  # else no block of the near field is read yet
            for ends in medium.near_field.clear_pairs(max_length_m):
                found.add(ends)
    return [Traced(medium, np.concatenate(found.ends, axis=1)) for medium, found in zip(media, clear, strict=True)]


def _whole_media(models: Sequence[PathModel], reader: BlockReader, clear: list["_ClearPaths"]) -> list[Medium]:
    gains = _read_every_pair(models, reader, clear)
    if models[0].listed == "table":
        lists = reader.listed([model.frequency_ghz for model in models], is_expected=True)
        return [table_medium(models[0].xyz_m, paths) for paths in lists]
    return _with_whole_lists(models, gains, reader)


def _near_media(models: Sequence[PathModel], reader: BlockReader, near: NearBlocks) -> list[Medium]:
    forget_scene()
    xyz_m = models[0].xyz_m
    pairs = NearPairs(xyz_m, near.radius_m)
    if near.read_reflections is None or models[0].listed == "none":
        fields = [NearField(model, pairs, near.at_frequency(position), None) for position, model in enumerate(models)]
        return _with_whole_lists(models, fields, reader)
    tiles = ReflectionTiles(models, pairs, near.read_reflections, near.read(0)["named_ends"].values, near.radius_m)
    media = []
    for position, model in enumerate(models):
        paths = TiledPaths(tiles, position)
        media.append(Medium(xyz_m, NearField(model, pairs, near.at_frequency(position), paths), paths))
    return media


def _with_whole_lists(models: Sequence[PathModel], gains: Sequence[DirectGains], reader: BlockReader) -> list[Medium]:
    lists = reader.listed([model.frequency_ghz for model in models], is_expected=models[0].listed != "none")
    media: list[Medium] = []
    for model, gain, paths in zip(models, gains, lists, strict=True):
        media.append(Medium(model.xyz_m, gain, model.settled(paths), alike=media[0] if media else None))
    return media


def _read_every_pair(models: Sequence[PathModel], reader: BlockReader, clear: list["_ClearPaths"]) -> list[Floats]:
    """The direct gains, (receiver, sender), at each frequency; none where a table gives them."""
    gains = [np.zeros((len(model.xyz_m),) * 2, np.float32) for model in models if model.listed != "table"]
    for site, codes in reader.rows():
        for position, model in enumerate(models):
            clear[position].collect(site, codes[position])
            if gains:
                gain, later = gains[position], slice(site + 1, None)
                gain[site, later] = gain[later, site] = model.direct_gain(site, later, codes[position])
    for model, gain in zip(models, gains, strict=False):
        gain[model.given.receivers, model.given.senders] = from_db(model.given.values)
    return gains


def table_medium(xyz_m: Floats, paths: PathList) -> Medium:
    """`paths` are a table's rows at one frequency. A pair without a direct path gets a direct gain of zero."""
    gain, direct = np.zeros((len(xyz_m), len(xyz_m)), np.float32), paths.take(paths.bounces == 0)
    linear = from_db(direct.gain_db.clip(min=-MOST_LOSS_DB))
    gain[direct.first, direct.second] = gain[direct.second, direct.first] = linear
    return Medium(xyz_m, gain, paths, is_table=True)


class _ClearPaths:
    """Notes the paths that are clear and short enough as the traced rows go by."""

    def __init__(self, model: PathModel, max_length_m: float) -> None:
        self.model, self.max_length_m = model, max_length_m
        self.ends: list[Ints] = [np.zeros((2, 0), np.int64)]
        self.n_links = 0

    def collect(self, site: int, codes: Ints) -> None:
        others = site + 1 + np.flatnonzero(codes == 0)
        others = others[self.model.distance_m(site, others) <= self.max_length_m]
        self.add(np.stack([np.full_like(others, site), others]))

    def add(self, ends: Ints) -> None:
        self.ends.append(ends)
        self.n_links += ends.size
        if self.n_links > MOST_CLEAR_LINKS:
            raise InputError(
                f"links.max_length_m = {self.max_length_m:g} gives more than {MOST_CLEAR_LINKS:,} candidate links. "
                "Lower it, or add the buildings that stand between the sites."
            )
