"""Each antenna's height and the ground under it, from what the sites file says and what stands there."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from fdflow.model.arrays import Bools, Floats
from fdflow.scenario.area import Area
from fdflow.scenario.buildings import Footprints
from fdflow.scenario.findings import Findings
from fdflow.scenario.rasters import Relief
from fdflow.scenario.settings import InputSettings
from fdflow.scenario.sites import SiteRows

SAME_SPOT_M = 1.0
EDGE_M = 100.0  # how far outside the buildings' outline a site may stand before that is doubted
ALOFT_M = 100.0  # an antenna this far above all else is doubted


@dataclass(frozen=True, eq=False)
class Obstacles:
    footprints: Footprints | None
    relief: Relief | None


def ground_buildings(obstacles: Obstacles) -> Obstacles:
    """A building without `ground_m` stands on the terrain, or else as high as the nearest one that has it."""
    footprints, relief = obstacles.footprints, obstacles.relief
    if footprints is None or not np.isnan(footprints.ground_m).any():
        return obstacles
    box = shapely.bounds(footprints.polygons)
    x_m, y_m = ((box[:, :2] + box[:, 2:]) / 2).T
    ground_m = footprints.ground_m
    if relief:
        ground_m = np.where(np.isnan(ground_m), relief.grid.lookup(relief.ground_m, x_m, y_m), ground_m)
    return Obstacles(replace(footprints, ground_m=_from_nearest(ground_m, x_m, y_m)), relief)


def place_antennas(
    rows: SiteRows, area: Area, obstacles: Obstacles, settings: InputSettings, findings: Findings
) -> tuple[Floats, Floats]:
    """The height of each antenna above the ground, and the elevation of that ground."""
    roof_m, building_ground_m = _beneath(area, obstacles)
    ground_m, is_ground_known = _ground(rows, area, obstacles, building_ground_m, findings)
    roof_height_m = np.fmax(roof_m - ground_m, 0)
    altitude_m = _altitudes_as_heights(rows, ground_m, roof_height_m, is_ground_known, settings, findings)
    height_m = np.where(np.isnan(rows.height_m), altitude_m, rows.height_m)
    on_roof = (
        f"on their roof, or on the ground, plus a mast of {settings.mast_m:g} m. Give height_m, or set input.mast_m"
    )
    _doubt(rows, height_m == 0, f"antennas at zero height were put {on_roof}", findings)
    _doubt(rows, np.isnan(height_m) & ~(rows.mast_m > 0), f"sites without a height were put {on_roof}", findings)
    mast_m = np.where(rows.mast_m > 0, rows.mast_m, settings.mast_m)
    height_m = np.where(height_m > 0, height_m, roof_height_m + mast_m)
    _check_clearance(rows, height_m, roof_height_m, findings)
    _check_spots(rows, area, ground_m + height_m, findings)
    _check_coverage(rows, area, obstacles, findings)
    return height_m, ground_m


def _doubt(rows: SiteRows, concerned: Bools, message: str, findings: Findings) -> None:
    for row in np.flatnonzero(concerned):
        findings.doubt(f"{rows.table.name}: {message}", rows.table.place(row))


def _from_nearest(values: Floats, x_m: Floats, y_m: Floats) -> Floats:
    points = np.column_stack([x_m, y_m])
    is_placed = np.isfinite(x_m)
    is_known, is_wanted = ~np.isnan(values) & is_placed, np.isnan(values) & is_placed
    filled = values.copy()
    if is_known.any() and is_wanted.any():
        filled[is_wanted] = values[is_known][KDTree(points[is_known]).query(points[is_wanted])[1]]
    return filled


def _beneath(area: Area, obstacles: Obstacles) -> tuple[Floats, Floats]:
    """Under each site, the elevation of the highest roof or surface, and of the building's ground. NaN for none."""
    roof_m, ground_m = np.full((2, len(area.x_m)), np.nan)
    if footprints := obstacles.footprints:
        points = np.where(np.isnan(area.x_m), None, shapely.points(area.x_m, area.y_m))  # type: ignore[call-overload]
        sites, buildings = shapely.STRtree(footprints.polygons).query(points, predicate="intersects")
        np.fmax.at(roof_m, sites, footprints.top_m[buildings])
        np.fmin.at(ground_m, sites, footprints.ground_m[buildings])
    if relief := obstacles.relief:
        roof_m = np.fmax(roof_m, relief.grid.lookup(relief.top_m, area.x_m, area.y_m))
    return roof_m, ground_m


def _ground(
    rows: SiteRows, area: Area, obstacles: Obstacles, building_ground_m: Floats, findings: Findings
) -> tuple[Floats, bool]:
    """The site's own, or the terrain's, or its building's, or the nearest site's; or else a flat world at zero."""
    footprints, relief = obstacles.footprints, obstacles.relief
    ground_m = rows.ground_m
    if relief:
        mapped_m = relief.grid.lookup(relief.ground_m, area.x_m, area.y_m)
        if relief.is_ground_estimated:
            message = "the ground was estimated from the surface. Name input.terrain, or add ground_m"
            _doubt(rows, np.isnan(ground_m) & (rows.height_m > 0), message, findings)
        else:
            _doubt(rows, abs(ground_m - mapped_m) > 10, "ground_m is over 10 m off the terrain. Check both", findings)
        ground_m = np.where(np.isnan(ground_m), mapped_m, ground_m)
    if footprints and np.isnan(footprints.ground_m).all() and np.isnan(footprints.stated_top_m).all():
        message = (
            f"ground_m lifts these sites, but the buildings of {footprints.name} stand at 0 m. "
            "Name input.terrain, or give both files ground_m"
        )
        _doubt(rows, abs(ground_m) > 1, message, findings)
    ground_m = np.where(np.isnan(ground_m), building_ground_m, ground_m)
    is_known = not np.isnan(ground_m).all()
    if is_known:
        message = "sites without ground_m were given that of the nearest site. Add it, or name input.terrain"
        _doubt(rows, np.isnan(ground_m) & np.isfinite(area.x_m), message, findings)
    elif footprints and np.nan_to_num(footprints.ground_m).any():
        findings.doubt(
            f"{rows.table.name}: the sites stand at 0 m, but the buildings have ground_m. Give the sites theirs"
        )
    return np.nan_to_num(_from_nearest(ground_m, area.x_m, area.y_m)), is_known


def _altitudes_as_heights(
    rows: SiteRows,
    ground_m: Floats,
    roof_height_m: Floats,
    is_ground_known: bool,
    settings: InputSettings,
    findings: Findings,
) -> Floats:
    """People call both things altitude. Unless told, count from the sea only if that buries no more antennas."""
    is_stated = ~np.isnan(rows.altitude_m) & (rows.altitude_m != 0)
    is_used = is_stated & np.isnan(rows.height_m)
    if (unused := is_stated & ~is_used).any():
        message = "the altitude is not used where there is a height. If it is the ground's, call it ground_m"
        findings.doubt(f"{rows.table.name}: {message}", count=int(unused.sum()))
    from_sea = settings.altitude == "above-sea"
    if settings.altitude == "auto" and is_used.any() and np.abs(ground_m).max() > 0 and is_ground_known:
        buried = [np.mean((rows.altitude_m - base < roof_height_m - 1)[is_used]) for base in (ground_m, 0)]
        from_sea = bool(buried[0] <= buried[1] + 0.2)
        reading = "sea level" if from_sea else "the ground"
        findings.doubt(f"{rows.table.name}: altitudes were taken as above {reading}. Say which in input.altitude")
    height_m = np.where(is_used & from_sea, rows.altitude_m - ground_m, rows.altitude_m)
    for row in np.flatnonzero(is_used & (height_m < -2 * from_sea)):
        findings.fault(
            f"{rows.table.name}: a negative height: the altitude is under the ground. Correct it or input.altitude",
            f"{rows.table.place(row)}: {rows.altitude_m[row]:g} m",
        )
    is_aloft = is_used.any() and roof_height_m.any() and np.median((height_m - roof_height_m)[is_used]) > ALOFT_M
    if is_aloft and settings.altitude != "above-ground" and not is_ground_known:
        findings.fault(
            f"{rows.table.name}: the altitudes lie far above the roofs, as if from sea level, but the ground is not "
            'known. Name input.terrain, give height_m above the ground, or set input.altitude = "above-ground"'
        )
    return np.maximum(height_m, 0)


def _check_clearance(rows: SiteRows, height_m: Floats, roof_height_m: Floats, findings: Findings) -> None:
    for row in np.flatnonzero(height_m < roof_height_m - 0.01):
        findings.doubt(
            f"{rows.table.name}: antennas inside a building or under the surface may have no clear path. "
            "Heights count from the ground: raise them, or leave them blank to stand on the roof",
            f"{rows.table.place(row)}: {height_m[row]:.1f} m under a top at {roof_height_m[row]:.1f} m",
        )
    is_aloft = (height_m - roof_height_m > ALOFT_M) & (roof_height_m.any() or np.median(height_m) > 2 * ALOFT_M)
    message = f"antennas over {ALOFT_M:g} m above what they stand on. Check that heights are metres above the ground"
    _doubt(rows, is_aloft, message, findings)


def _check_spots(rows: SiteRows, area: Area, z_m: Floats, findings: Findings) -> None:
    placed = np.flatnonzero(np.isfinite(area.x_m))
    spots, first, spot_of = np.unique(area.x_m[placed] + 1j * area.y_m[placed], return_index=True, return_inverse=True)
    points = np.column_stack([spots.real, spots.imag])
    apart_m, neighbours = KDTree(points).query(points, k=2)
    twins = np.where(apart_m[:, 1] < SAME_SPOT_M, neighbours[:, 1], np.arange(len(spots)))
    pairs = {*zip(placed[first[spot_of]], placed, strict=True), *zip(placed[first], placed[first[twins]], strict=True)}
    for one, other in sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}):
        report = findings.fault if abs(z_m[one] - z_m[other]) < SAME_SPOT_M else findings.doubt
        report(
            f"{rows.table.name}: two sites at one spot. Merge them, or correct the position of one",
            f"{rows.table.place(one)} and {rows.table.place(other)}",
        )


def _check_coverage(rows: SiteRows, area: Area, obstacles: Obstacles, findings: Findings) -> None:
    """Only a raster says where it ends. Buildings are taken to end at the convex outline of them all."""
    remedy = "Paths there count as clear: extend the data, or check the positions"
    is_placed = np.isfinite(area.x_m)
    if footprints := obstacles.footprints:
        corners = shapely.bounds(footprints.polygons)[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 2)
        outline = shapely.LineString(corners).convex_hull.buffer(EDGE_M)
        is_beyond = ~shapely.contains_xy(outline, area.x_m, area.y_m) & is_placed
        _doubt(rows, is_beyond, f"sites beyond the obstacle data, outside {footprints.name}. {remedy}", findings)
    if relief := obstacles.relief:
        is_beyond = (relief.grid.lookup(relief.is_covered, area.x_m, area.y_m) != 1) & is_placed
        _doubt(rows, is_beyond, f"sites beyond the obstacle data, outside a raster. {remedy}", findings)
