"""Whether a raster is the surface that a ray meets."""

import numpy as np
import shapely
from scipy import ndimage

from fdflow.core.arrays import Bools, Floats
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.geotiff import Grid
from fdflow.scenario.terrain.buildings import Footprints

_SEA_FLOOR_M = -10.0  # polders and river beds lie higher
_CLIFF_M = 20.0
_SHEER_CLIFF_M = 100.0  # no shore is this high all the way round


def missing_as_zero(name: str, heights_m: Floats, is_terrain: bool, findings: Findings) -> Bools:
    """A mosaic without a no-data value has exact zeros, ringed by cliffs, where a tile is missing."""
    is_zero = heights_m == 0
    if not is_zero.any() or is_zero.sum() > 0.75 * np.isfinite(heights_m).sum():
        return np.zeros(heights_m.shape, bool)
    patches, count = ndimage.label(is_zero)
    beside = ndimage.maximum_filter(patches, size=3)
    is_rim = (beside > 0) & ~is_zero & np.isfinite(heights_m)
    rims = np.bincount(beside[is_rim], minlength=count + 1)

    def ringed_by(cliff_m: float) -> Bools:
        steep = np.bincount(beside[is_rim], heights_m[is_rim] > cliff_m, count + 1)
        return np.asarray((steep > 0.9 * rims)[patches])

    is_missing = ringed_by(_SHEER_CLIFF_M) & (is_zero.mean() < 0.5)
    if is_terrain and (share := (ringed_by(_CLIFF_M) & ~is_missing).mean()):
        findings.doubt(
            f"{name}: {100 * share:.2g} % of the area around the sites is exactly 0 m and ringed by cliffs. Unless "
            "that is water, these are voids that count as clear: give the file 0 as its no-data value"
        )
    return np.asarray(is_missing)


def doubt_sea_floor(name: str, heights_m: Floats, findings: Findings) -> None:
    if (share := (heights_m < _SEA_FLOOR_M).mean()) > 0.005:
        findings.doubt(
            f"{name}: {100 * share:.2g} % of the area around the sites lies below sea level, down to "
            f"{np.nanmin(heights_m):.0f} m. If that is the sea floor, rays meet the water above it: "
            "raise those cells to the water's level"
        )


def compare_with_buildings(
    footprints: Footprints, grid: Grid, ground_m: Floats | None, surface_m: Floats | None, findings: Findings
) -> None:
    """Terrain must not hold the buildings, and a surface must agree with them."""
    is_wide = shapely.area(footprints.polygons) > 9 * grid.cell_m**2
    if not is_wide.any():
        return
    polygons = footprints.polygons[is_wide]
    x_m, y_m = shapely.get_coordinates(shapely.point_on_surface(polygons)).T
    if ground_m is not None:
        box = shapely.bounds(polygons) + 2 * grid.cell_m * np.array([-1, -1, 1, 1])
        around_m = np.median([grid.lookup(ground_m, box[:, x], box[:, y]) for x in (0, 2) for y in (1, 3)], axis=0)
        step_m = grid.lookup(ground_m, x_m, y_m) - around_m
        if 2 * (step_m > np.fmax(footprints.height_m[is_wide] / 2, 3)).sum() > np.isfinite(step_m).sum():
            findings.doubt(
                f"input.terrain rises at the buildings of {footprints.name}, so it is a surface, and they and the "
                "antennas stand too high. Name it in input.surface"
            )
    if surface_m is not None and (
        count := (abs(grid.lookup(surface_m, x_m, y_m) - footprints.top_m[is_wide]) > 10).sum()
    ):
        message = f"{footprints.name}: roofs are over 10 m off input.surface, and the higher counts. Check both"
        findings.doubt(message, count=int(count))
