"""Sets of roofs as small images to lay over the map. Their outlines could outweigh all the rest of a page."""

import math
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from fdflow.core.arrays import Ints, joined_ranges
from fdflow.physics.obstacles import Buildings
from fdflow.report.backdrop import Extent, draw_buildings, png_url
from fdflow.report.colours import ROOM

_PIXELS_IN_ALL = 40_000_000
_MOST_PX, _FINEST_PX_PER_M = 2400, 2.0
_MOST_OUTLINES = 100_000  # in all images together; beyond that, small roofs are drawn as squares


def roof_images(buildings: Buildings, sets: list[Ints]) -> list[dict[str, Any] | None]:
    """Each with its `url`, the `x` and `y` of its top left corner, and its `w` and `h`; or None for an empty set."""
    longest_px = min(_MOST_PX, math.sqrt(_PIXELS_IN_ALL / max(len(sets), 1)))
    has_specks = sum(map(len, sets)) > _MOST_OUTLINES
    return [_image(_only(buildings, chosen), longest_px, has_specks) if len(chosen) else None for chosen in sets]


def _only(buildings: Buildings, chosen: Ints) -> Buildings:
    n_rings = np.diff(buildings.building_offsets)[chosen]
    rings = joined_ranges(buildings.building_offsets[chosen], n_rings)
    n_vertices = buildings.ring_offsets[rings + 1] - buildings.ring_offsets[rings]
    xy_m = buildings.xy_m[joined_ranges(buildings.ring_offsets[rings], n_vertices)]
    return Buildings(xy_m, np.append(0, n_vertices.cumsum()), np.append(0, n_rings.cumsum()), buildings.top_m[chosen])


def _image(roofs: Buildings, longest_px: float, has_specks: bool) -> dict[str, Any]:
    extent = Extent(*(np.floor(roofs.xy_m.min(axis=0)) - 1).tolist(), *(np.ceil(roofs.xy_m.max(axis=0)) + 1).tolist())
    px_per_m = min(_FINEST_PX_PER_M, longest_px / max(extent.width_m, extent.height_m))
    image = Image.new("L", (math.ceil(extent.width_m * px_per_m), math.ceil(extent.height_m * px_per_m)))
    draw_buildings(image, roofs, extent, np.full(len(roofs.top_m), 2, np.uint8), has_specks)  # edges get shade 1
    image = image.point(lambda shade: min(shade, 1))
    image.putpalette([0, 0, 0, *ImageColor.getrgb(ROOM)])
    image.info["transparency"] = 0
    return {"url": png_url(image), "x": extent.west_m, "y": extent.north_m, "w": extent.width_m, "h": extent.height_m}
