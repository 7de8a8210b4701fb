"""`input.cable_within_m`: two sites on one roof are joined by a cable, and no radio link of a few metres is bought."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Ints
from fdflow.physics.paths import pair_keys
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import LinkTable, Scenario, antenna_positions_m

CABLE_MBPS = 100_000.0  # a patch of fibre, so that it never limits a plan
_LONGEST_DROP_M = 100.0  # from one antenna of a building down to another
_MOST_FACTS = 50


def with_cables(scenario: Scenario, findings: Findings) -> Scenario:
    """A pair that is wired, built or forbidden stays as its table says."""
    ids, xyz_m, within_m = (
        scenario.sites.ids,
        antenna_positions_m(scenario.sites),
        scenario.settings.input.cable_within_m,
    )
    if not within_m:
        return scenario
    ends = np.unique(KDTree(xyz_m[:, :2]).query_pairs(within_m, output_type="ndarray"), axis=0)
    ends = ends[~_is_listed(ends, scenario.wired, scenario.built_or_required, scenario.forbidden)]
    if not len(ends):
        return scenario
    length_m = np.linalg.norm(xyz_m[ends[:, 0]] - xyz_m[ends[:, 1]], axis=1)
    on_one_building, on_two_buildings = _buildings_under(scenario, ends)
    is_close = length_m <= within_m
    has_cable = np.where(on_one_building, length_m <= max(_LONGEST_DROP_M, within_m), is_close & ~on_two_buildings)
    is_unstated = ~has_cable & ~_is_listed(ends, scenario.allowed or LinkTable())
    if scenario.allowed is not None and "cable_within_m" not in scenario.settings.input.model_fields_set:
        has_cable &= on_one_building  # the survey says what can be built, and nearness alone does not add to it

    def places(is_chosen: Bools) -> list[str]:
        pairs = zip(ends[is_chosen].tolist(), length_m[is_chosen].tolist(), strict=True)
        return [f"{shown(ids[one])} and {shown(ids[other])}, {apart_m:.1f} m apart" for (one, other), apart_m in pairs]

    remedy = "If a cable can join them, list it in input.wired_links, or make them one site with input.merge_within_m"
    for place in places(has_cable)[:_MOST_FACTS]:
        findings.fact(f"input.cable_within_m: a cable joins {place}")
    for place in places(is_unstated & is_close):
        message = "close sites on two buildings get neither a cable nor a radio link"
        findings.doubt(f"{message}. {remedy}. To allow a radio, lower input.cable_within_m", place)
    for place in places(is_unstated & ~is_close & ~on_two_buildings):
        findings.doubt(f"sites that stand almost one above the other get no cable. {remedy}", place)
    return replace(
        scenario,
        wired=_extended(scenario.wired, ends[has_cable], CABLE_MBPS),
        forbidden=_extended(scenario.forbidden, ends[is_unstated & is_close], 1.0),
    )


def _buildings_under(scenario: Scenario, ends: Ints) -> tuple[Bools, Bools]:
    """Whether each pair stands on one footprint, and whether on two. Neither, if a site stands on none."""
    under: dict[int, set[int]] = {site: set() for site in ends.ravel().tolist()}
    if scenario.buildings is not None:
        sites = list(under)
        points = shapely.points(scenario.sites.x_m[sites], scenario.sites.y_m[sites])
        for point, building in shapely.STRtree(scenario.buildings.outlines()).query(points, "intersects").T.tolist():
            under[sites[point]].add(building)
    on_one = np.array([bool(under[one] & under[other]) for one, other in ends.tolist()])
    return on_one, ~on_one & np.array([bool(under[one] and under[other]) for one, other in ends.tolist()])


def _is_listed(ends: Ints, *tables: LinkTable) -> Bools:
    return np.isin(pair_keys(*ends.T), np.concatenate([pair_keys(table.senders, table.receivers) for table in tables]))


def _extended(table: LinkTable, ends: Ints, value: float) -> LinkTable:
    """With both directions of each pair."""
    senders, receivers = np.append(table.senders, ends), np.append(table.receivers, ends[:, ::-1])
    return LinkTable(senders, receivers, np.append(table.values, np.full(ends.size, value)))
