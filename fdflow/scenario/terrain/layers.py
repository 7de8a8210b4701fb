"""A download has several layers of each tile, such as a mask or a count of scenes. Only one holds the heights."""

import posixpath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.schema import words

_SAME_AREA = 0.9  # the share that two layers of one tile have in common
_GROUND, _EITHER, _SURFACE = "dtm dgm mnt terrain", "dem elevation elev hgt", "dsm dom mns surface"
_NAMES = {  # best first
    "terrain": f"{_GROUND} {_EITHER} {_SURFACE}".split(),
    "surface": f"{_SURFACE} {_EITHER}".split(),
    "above_terrain": ["ndsm", "ndom", "mnh", "chm", "height"],
}


class Tile(NamedTuple):
    file: InputFile
    outline: shapely.Polygon
    cell_m: float


def same_areas(tiles: Sequence[Tile]) -> list[list[Tile]]:
    """The tiles in groups, each of which covers one area."""
    outlines = np.array([tile.outline for tile in tiles], object)
    one, other = shapely.STRtree(outlines).query(outlines, predicate="intersects")
    area = shapely.area(outlines)
    is_same = shapely.area(outlines[one] & outlines[other]) > _SAME_AREA * np.maximum(area[one], area[other])
    first = np.arange(len(tiles))
    np.minimum.at(first, one[is_same], other[is_same])
    groups: dict[int, list[Tile]] = {}
    for group, tile in zip(first.tolist(), tiles, strict=True):
        groups.setdefault(group, []).append(tile)
    return list(groups.values())


def layer_of_heights(key: str, group: list[Tile], findings: Findings) -> list[Tile]:
    """The one whose name differs from the others' by a word for what `key` holds; or else them all."""
    if len(group) == 1:
        return group
    names = [_file_name(tile) for tile in group]
    parts = [_name_words(tile) for tile in group]
    common = set(parts[0]).intersection(*parts)
    own = [set(each) - common or set(each[-1:]) for each in parts]  # X_DEM beside X_DEM_hillshade has none of its own
    for word in _NAMES[key.split(".")[1]]:
        if {word} in own:
            for name in (name for name, each in zip(names, own, strict=True) if each != {word}):
                findings.fact(f"{key}: {shown(name[-60:])} is another layer of its tile, and is not read")
            return [tile for tile, each in zip(group, own, strict=True) if each == {word}]
    return group


def is_surface_model(tile: Tile) -> bool:
    """Whether its maker names the layer as one that has the trees and houses."""
    return bool(set(_name_words(tile)[-1:]) & set(_SURFACE.split()))


def _file_name(tile: Tile) -> str:
    return posixpath.basename(tile.file.name.replace("#", "/").replace("\\", "/"))


def _name_words(tile: Tile) -> list[str]:
    return [word for word in words(_file_name(tile)) if word not in ("tif", "tiff", "gz", "zip")]
