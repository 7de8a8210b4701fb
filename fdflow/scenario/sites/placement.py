"""Each antenna's height and the ground under it, from what the sites file says and what stands there."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import Sites
from fdflow.scenario.reading.table import listed
from fdflow.scenario.settings.keys import InputSettings
from fdflow.scenario.sites.heights import Footing, altitudes_as_ground, antenna_heights, elevations_as_ground
from fdflow.scenario.sites.table import SiteRows
from fdflow.scenario.terrain.area import Area
from fdflow.scenario.terrain.buildings import Footprints
from fdflow.scenario.terrain.rasters import Relief, compare_with_buildings

SAME_SPOT_M = 1.0
EDGE_M = 100.0  # how far outside the buildings' outline a site may stand before that is doubted
_MOST_FACTS = 50


@dataclass(frozen=True, eq=False)
class Obstacles:
    footprints: Footprints | None
    relief: Relief | None


def ground_buildings(obstacles: Obstacles, findings: Findings) -> Obstacles:
    """A building without `ground_m` stands on the terrain, or else as high as the nearest one that has it."""
    footprints, relief = obstacles.footprints, obstacles.relief
    if footprints is None:
        return obstacles
    box = shapely.bounds(footprints.polygons)
    x_m, y_m = ((box[:, :2] + box[:, 2:]) / 2).T
    ground_m = footprints.ground_m
    if relief:
        mapped_m = relief.grid.lookup(relief.ground_m, x_m, y_m)
        if not relief.is_ground_estimated and (count := int((abs(ground_m - mapped_m) > 10).sum())):
            message = "ground_m is over 10 m off the terrain, and counts. Check both and their datums"
            findings.doubt(f"{footprints.name}: {message}", count=count)
        ground_m = np.where(np.isnan(ground_m), mapped_m, ground_m)
    footprints = replace(footprints, ground_m=_from_nearest(ground_m, x_m, y_m))
    if relief:
        terrain_m = None if relief.is_ground_estimated else relief.ground_m
        compare_with_buildings(footprints, relief.grid, terrain_m, relief.surface_m, findings)
    _doubt_datum(footprints, findings)
    return Obstacles(footprints, relief)


def on_common_ground(rows: SiteRows, area: Area, obstacles: Obstacles, findings: Findings) -> Obstacles:
    """If no site's ground is known, the world is flat at zero. Then the buildings must stand there too."""
    footprints = obstacles.footprints
    if footprints is None or obstacles.relief or not np.nan_to_num(footprints.ground_m).any():
        return obstacles
    if np.isfinite(rows.ground_m).any() or np.isfinite(_beneath(rows, area, obstacles)[1]).any():
        return obstacles
    findings.doubt(
        f"{footprints.name}: no site's ground is known, so the sites and the buildings all stand at 0 m, and hills "
        "do not count. Name input.terrain, or give the sites ground_m"
    )
    height_m, unknown_m = footprints.top_m - footprints.ground_m, np.full(len(footprints.polygons), np.nan)
    return Obstacles(replace(footprints, height_m=height_m, ground_m=unknown_m, stated_top_m=unknown_m), None)


def _doubt_datum(footprints: Footprints, findings: Findings) -> None:
    is_elevated = footprints.ground_m > 30
    if is_elevated.any() and np.mean(footprints.height_m[is_elevated] > footprints.ground_m[is_elevated]) > 0.95:
        findings.doubt(
            f"{footprints.name}: the heights all exceed the elevation of the ground, as if they counted from the sea. "
            'If they do, call that column "top" under [columns.buildings]'
        )


def place_antennas(
    rows: SiteRows, area: Area, obstacles: Obstacles, settings: InputSettings, findings: Findings
) -> tuple[Floats, Floats, Bools]:
    """The height of each antenna above the ground, the elevation of that ground, and which heights are guesses."""
    if not obstacles.footprints and not obstacles.relief and settings.altitude != "above-ground":
        rows = altitudes_as_ground(elevations_as_ground(rows), settings)
    roof_m, building_ground_m = _beneath(rows, area, obstacles)
    ground_m, is_ground_known = _ground(rows, area, obstacles, building_ground_m, findings)
    footing = Footing(ground_m, np.fmax(roof_m - ground_m, 0), is_ground_known)
    height_m, is_guessed = antenna_heights(rows, footing, settings)
    if settings.merge_within_m is None:
        _check_spots(rows, area, ground_m + height_m)
    _check_coverage(rows, area, obstacles)
    return height_m, ground_m, is_guessed


def _from_nearest(values: Floats, x_m: Floats, y_m: Floats) -> Floats:
    points = np.column_stack([x_m, y_m])
    is_placed = np.isfinite(x_m)
    is_known, is_wanted = ~np.isnan(values) & is_placed, np.isnan(values) & is_placed
    filled = values.copy()
    if is_known.any() and is_wanted.any():
        filled[is_wanted] = values[is_known][KDTree(points[is_known]).query(points[is_wanted])[1]]
    return filled


def _beneath(rows: SiteRows, area: Area, obstacles: Obstacles) -> tuple[Floats, Floats]:
    """Under each site, the elevation of the highest roof or surface, and of the building's ground. NaN for none."""
    roof_m, ground_m = np.full((2, len(area.x_m)), np.nan)
    if footprints := obstacles.footprints:
        points = np.where(np.isnan(area.x_m), None, shapely.points(area.x_m, area.y_m))  # type: ignore[call-overload]
        sites, buildings = shapely.STRtree(footprints.polygons).query(points, predicate="intersects")
        is_over = ~(rows.height_m[sites] < footprints.clearance_m[buildings])  # an antenna may stand under a bridge
        np.fmax.at(roof_m, sites[is_over], footprints.top_m[buildings[is_over]])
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
            rows.table.doubt_rows(np.isnan(ground_m) & (rows.height_m > 0), message)
        else:
            rows.table.doubt_rows(abs(ground_m - mapped_m) > 10, "ground_m is over 10 m off the terrain. Check both")
        ground_m = np.where(np.isnan(ground_m), mapped_m, ground_m)
    if footprints and np.isnan(footprints.ground_m).all() and np.isfinite(footprints.height_m).all():
        message = (
            f"ground_m lifts these sites, but the buildings of {footprints.name} stand at 0 m. "
            "Name input.terrain, or give both files ground_m"
        )
        rows.table.doubt_rows(abs(ground_m) > 1, message)
    ground_m = np.where(np.isnan(ground_m), building_ground_m, ground_m)
    is_known = not np.isnan(ground_m).all()
    if is_known:
        message = "sites without ground_m were given that of the nearest site. Add it, or name input.terrain"
        rows.table.doubt_rows(np.isnan(ground_m) & np.isfinite(area.x_m), message)
    elif footprints and np.isfinite(footprints.stated_top_m).any():
        findings.doubt(
            f"{footprints.name}: its tops are elevations, but the ground is not known, so they were taken as heights "
            "above it, or not used beside a height, which may end at the gutter. Name input.terrain, or give ground_m"
        )
    return np.nan_to_num(_from_nearest(ground_m, area.x_m, area.y_m)), is_known


def _check_spots(rows: SiteRows, area: Area, z_m: Floats) -> None:
    placed = np.flatnonzero(np.isfinite(area.x_m))
    spots, first, spot_of = np.unique(area.x_m[placed] + 1j * area.y_m[placed], return_index=True, return_inverse=True)
    points = np.column_stack([spots.real, spots.imag])
    apart_m, neighbours = KDTree(points).query(points, k=2)
    twins = np.where(apart_m[:, 1] < SAME_SPOT_M, neighbours[:, 1], np.arange(len(spots)))
    pairs = {*zip(placed[first[spot_of]], placed, strict=True), *zip(placed[first], placed[first[twins]], strict=True)}
    for one, other in sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}):
        report = rows.table.fault if abs(z_m[one] - z_m[other]) < SAME_SPOT_M else rows.table.doubt
        report(
            "two sites at one spot. Set input.merge_within_m, say to 5, to make one site of "
            "them with their summed demand; or correct the position of one",
            f"{rows.table.place(one)} and {rows.table.place(other)}",
        )


def _check_coverage(rows: SiteRows, area: Area, obstacles: Obstacles) -> None:
    """Only a raster says where it ends. Buildings are taken to end at the convex outline of them all."""
    remedy = "Paths there count as clear: extend the data, or check the positions"
    is_placed = np.isfinite(area.x_m)
    if footprints := obstacles.footprints:
        corners = shapely.bounds(footprints.polygons)[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 2)
        outline = shapely.LineString(corners).convex_hull.buffer(EDGE_M)
        is_beyond = ~shapely.contains_xy(outline, area.x_m, area.y_m) & is_placed
        rows.table.doubt_rows(is_beyond, f"sites beyond the obstacle data, outside {footprints.name}. {remedy}")
    if relief := obstacles.relief:
        is_beyond = (relief.grid.lookup(relief.is_covered, area.x_m, area.y_m) != 1) & is_placed
        rows.table.doubt_rows(is_beyond, f"sites beyond the obstacle data, outside a raster. {remedy}")


def merge_sites(sites: Sites, within_m: float, findings: Findings) -> tuple[Sites, Ints, Ints]:
    """The merged sites, the site of each row, and the row whose antenna each site has.

    A site has the id of its first root, or else of its first row. Its demand is left for `with_demand` to add up.
    """
    highest = _highest_nearby(sites, within_m)
    _, firsts, group = np.unique(highest, return_index=True, return_inverse=True)
    site_of = np.argsort(np.argsort(firsts))[group]
    antennas = highest[np.sort(firsts)]
    members: list[list[str]] = [[] for _ in antennas]
    for row in np.argsort(~sites.is_root, kind="stable"):
        members[site_of[row]].append(sites.ids[row])
    groups = [ids for ids in members if len(ids) > 1]
    findings.fact(f"input.merge_within_m: {sum(map(len, groups)):,} nodes became {len(groups):,} sites")
    for ids in groups[:_MOST_FACTS]:
        findings.fact(f"input.merge_within_m: {shown(ids[0])} takes in {listed(ids[1:])}")

    def total(values: Floats) -> Floats:
        return np.bincount(site_of, np.nan_to_num(values)).astype(float)

    assert sites.own_uplink_mbps is not None and sites.own_downlink_mbps is not None
    merged = replace(
        sites,
        ids=tuple(ids[0] for ids in members),
        is_root=total(sites.is_root.astype(float)) > 0,
        own_uplink_mbps=total(sites.own_uplink_mbps),
        own_downlink_mbps=total(sites.own_downlink_mbps),
        default_uplinks=total(np.isnan(sites.own_uplink_mbps).astype(float)),
        default_downlinks=total(np.isnan(sites.own_downlink_mbps).astype(float)),
        **{name: getattr(sites, name)[antennas] for name in ("lat", "lon", "x_m", "y_m", "height_m", "ground_m")},
        **_merged_terms(sites, site_of),
    )
    return merged, site_of, antennas


def _merged_terms(sites: Sites, site_of: Ints) -> dict[str, Any]:
    """One roof takes the cheapest fibre on offer, the sum of its nodes' values, and the highest of each other term."""

    def joined(values: Floats, join: np.ufunc) -> Floats:
        result = np.full(site_of.max() + 1, np.nan)
        join.at(result, site_of, values)
        return result

    highest = ("site_cost", "relay_cost", "can_relay", "max_radios", "survive_share", "max_height_m")
    joins = {"fibre_cost": np.fmin} | dict.fromkeys(highest, np.fmax)
    terms = {name: joined(values, join) for name, join in joins.items() if (values := getattr(sites, name)) is not None}
    if sites.value is not None:  # a node without one must be served, and so must its roof
        terms["value"] = np.bincount(site_of, sites.value).astype(float)
    if sites.survive_share is not None:
        follows_rule = np.bincount(site_of, np.isnan(sites.survive_share)) > 0
        terms["least_share"] = np.where(follows_rule, terms["survive_share"], np.nan)
    return terms


def _highest_nearby(sites: Sites, within_m: float) -> Ints:
    """From the highest down, each antenna takes in those near it. So a street of close nodes forms no chain."""
    placed = np.flatnonzero(np.isfinite(sites.x_m))
    points = np.column_stack([sites.x_m, sites.y_m])
    tree = KDTree(points[placed])
    highest = np.where(np.isfinite(sites.x_m), -1, np.arange(len(points)))
    for row in np.argsort(-sites.z_m, kind="stable"):
        if highest[row] < 0:
            near = placed[tree.query_ball_point(points[row], within_m)]
            highest[near[highest[near] < 0]] = row
    return highest
