"""What stands between the sites: buildings as prisms, and a raster of the surface."""

from dataclasses import dataclass
from typing import Any

import shapely
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Buildings:
    """Flat-roofed prisms, which may overlap, in the layout of `shapely.to_ragged_array` for polygons."""

    xy_m: Floats  # (vertex, 2); each ring repeats its first vertex
    ring_offsets: Ints  # (ring + 1,) into `xy_m`
    building_offsets: Ints  # (building + 1,) into the rings; the first is the outline, the rest are courtyards
    top_m: Floats  # (building,) ground plus height

    def outlines(self) -> NDArray[Any]:
        offsets = (self.ring_offsets, self.building_offsets)
        return shapely.from_ragged_array(shapely.GeometryType.POLYGON, self.xy_m, offsets)


@dataclass(frozen=True, eq=False)
class Surface:
    """The top of terrain and all that stands on it. Cell [row, column] spans north and east of its corner."""

    top_m: Floats  # float32; row 0 is the southernmost; NaN where unknown
    west_m: float
    south_m: float
    cell_m: float
