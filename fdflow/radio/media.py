"""From a scenario's traced blocks to its medium at each frequency, and the pairs of sites that see each other."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.paths import PathList
from fdflow.radio.blocks import BlockReader, city_obstacles, count_blocks, listed_blocks, trace_block
from fdflow.radio.far.near_field import NearBlocks, NearField
from fdflow.radio.medium import Medium
from fdflow.radio.path_model import PathModel, listed_direct_gains
from fdflow.scenario.model import Scenario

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
    near = NearBlocks.traced(scenario, near_field_m, city_obstacles(scenario))
    return (trace_block(scenario, index) for index in listed_blocks(scenario)), near


def read_media(
    models: Sequence[PathModel], blocks: Iterable[xr.Dataset], near: NearBlocks | None, max_length_m: float = -math.inf
) -> list[Traced]:
    """`models` has one for each frequency of the blocks. Each block is read once and then let go."""
    if near is not None:
        return _read_near_media(models, blocks, near, max_length_m)
    xyz_m, listed = models[0].xyz_m, models[0].listed
    reader = BlockReader(blocks, len(xyz_m))
    gains = [np.zeros((len(xyz_m), len(xyz_m)), np.float32) for _ in models if listed != "table"]
    clear = [_ClearPaths(model, max_length_m) for model in models]
    for site, codes in reader.rows():
        for position, model in enumerate(models):
            clear[position].collect(site, codes[position])
            if gains:
                model.fill_gains(gains[position], site, codes[position])
    lists = reader.listed([model.frequency_ghz for model in models], is_expected=listed != "none")
    media: list[Medium] = []
    for position, (model, paths) in enumerate(zip(models, lists, strict=True)):
        if listed == "table":
            media.append(table_medium(xyz_m, paths))
        else:
            model.fill_given(gains[position])
            media.append(Medium(xyz_m, gains[position], model.settled(paths), alike=media[0] if media else None))
    return [Traced(medium, np.concatenate(found.ends, axis=1)) for medium, found in zip(media, clear, strict=True)]


def _read_near_media(
    models: Sequence[PathModel], lists: Iterable[xr.Dataset], near: NearBlocks, max_length_m: float
) -> list[Traced]:
    """`lists` are the blocks of reflections. Without a length to look for, no block of the near field is read yet."""
    reader, traced = BlockReader(lists, len(models[0].xyz_m)), list[Traced]()
    reader.skip_rows()
    reflections = reader.listed([model.frequency_ghz for model in models], is_expected=models[0].listed != "none")
    for position, (model, paths) in enumerate(zip(models, reflections, strict=True)):
        gains, clear = NearField(model, *near.at_frequency(position)), _ClearPaths(model, max_length_m)
        for ends in gains.clear_pairs(max_length_m) if max_length_m > 0 else ():
            clear.add(ends)
        medium = Medium(model.xyz_m, gains, model.settled(paths), alike=traced[0].medium if traced else None)
        traced.append(Traced(medium, np.concatenate(clear.ends, axis=1)))
    return traced


def table_medium(xyz_m: Floats, paths: PathList) -> Medium:
    """`paths` are a table's rows at one frequency."""
    return Medium(xyz_m, listed_direct_gains(paths, len(xyz_m)), paths, is_table=True)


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
