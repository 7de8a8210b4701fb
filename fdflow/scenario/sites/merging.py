"""Several nodes on one roof as one site."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Floats, Ints
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import Sites
from fdflow.scenario.reading.table import listed

_MOST_FACTS = 50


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
    """One roof takes the cheapest fibre on offer, is paid for once at the highest price, and keeps the most share."""

    def joined(values: Floats, join: np.ufunc) -> Floats:
        result = np.full(site_of.max() + 1, np.nan)
        join.at(result, site_of, values)
        return result

    terms = {
        name: joined(values, join)
        for name, join in (("fibre_cost", np.fmin), ("site_cost", np.fmax), ("survive_share", np.fmax))
        if (values := getattr(sites, name)) is not None
    }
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
