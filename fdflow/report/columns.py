"""The columns that the tables of every model have: a link's length, aim and margin, and a site's position and hops."""

from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS, longest_hops
from fdflow.engine.record import Record
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.scenario.model import Scenario, Sites

_REFRACTED_EARTH_RADIUS_M = 8_500_000.0
_WIDEST_MARGIN_DB = 100.0


def decibels(ratio: Floats) -> Floats:
    """NaN for nothing at all."""
    return np.asarray(10 * np.log10(np.where(ratio > 0, ratio, np.nan)))


def _geodesic(sites: Sites, senders: Ints, receivers: Ints) -> Floats:
    """The azimuth at each end and the distance, on the ellipsoid: the map's grid north is not true north."""
    ends = (sites.lon[senders], sites.lat[senders], sites.lon[receivers], sites.lat[receivers])
    return np.array(Geod(ellps="WGS84").inv(*(degrees.tolist() for degrees in ends)))


def length_m(sites: Sites, senders: Ints, receivers: Ints) -> Floats:
    return np.asarray(np.hypot(_geodesic(sites, senders, receivers)[2], sites.z_m[receivers] - sites.z_m[senders]))


def aim(sites: Sites, senders: Ints, receivers: Ints) -> dict[str, Floats]:
    forward_deg, back_deg, distance_m = _geodesic(sites, senders, receivers)
    slope_deg = np.degrees(np.arctan2(sites.z_m[receivers] - sites.z_m[senders], distance_m))
    dip_deg = np.degrees(distance_m / (2 * _REFRACTED_EARTH_RADIUS_M))
    return {
        "from_height_m": sites.height_m[senders],
        "from_azimuth_deg": forward_deg.round(2) % 360,
        "from_tilt_deg": slope_deg - dip_deg,
        "to_height_m": sites.height_m[receivers],
        "to_azimuth_deg": back_deg.round(2) % 360,
        "to_tilt_deg": -slope_deg - dip_deg,
    }


def spare_fade_db(sinr: Floats, rate_mbps: Callable[[Floats], Floats], needed_mbps: Floats) -> Floats:
    """How far each signal may fade, at the planned power, before its rate falls short. `sinr` has one more axis."""
    margin_db, step_db = np.zeros(needed_mbps.shape), _WIDEST_MARGIN_DB
    while (step_db := step_db / 2) > 1e-3:
        faded = sinr * 10 ** (-(margin_db[..., None] + step_db) / 10)
        margin_db += step_db * (rate_mbps(faded) >= needed_mbps)
    return np.where(needed_mbps > 0, margin_db, np.nan)


def site_frame(record: Record, roles: NDArray[np.str_], served: Bools, own: Mapping[str, Any]) -> pd.DataFrame:
    """A model's `own` columns, after those on each site's place and demand, and before the remarks."""
    sites, network = record.scenario.sites, record.plan.network
    reasons = [record.plan.reasons.get(site) for site in sites.ids]
    columns = {
        "id": np.array(sites.ids, dtype=object),
        "role": roles,
        "served": served,
        **{name: getattr(sites, name) for name in ("lat", "lon", "ground_m", "height_m")},
        "uplink_mbps": network.uplink_mbps,
        "downlink_mbps": network.downlink_mbps,
        **own,
        "cluster": pd.Series(np.where(record.site_cluster >= 0, record.site_cluster, np.nan), dtype="Int64"),
        "reason": [reason.reason if reason else "" for reason in reasons],
        "remedy": [reason.remedy if reason else "" for reason in reasons],
        "height_guessed": np.isin(np.arange(len(sites.ids)), record.scenario.guesses.sites),
    }
    return pd.DataFrame(columns | _moves(sites))


def hop_columns(
    is_root: Bools, senders: Ints, receivers: Ints, uplink_mbps: Floats, downlink_mbps: Floats
) -> dict[str, Any]:
    return {
        "uplink_hops": pd.Series(_hops(is_root, senders, receivers, uplink_mbps), dtype="Int64"),
        "downlink_hops": pd.Series(_hops(is_root, receivers, senders, downlink_mbps), dtype="Int64"),
    }


def _moves(sites: Sites) -> dict[str, Floats]:
    """How far, and which way, each antenna was put from the position in the sites file."""
    lon, lat = (sites.lon, sites.lat) if sites.given_lon is None else (sites.given_lon, sites.given_lat)
    ends = (np.asarray(degrees).tolist() for degrees in (lon, lat, sites.lon, sites.lat))
    azimuth_deg, _, moved_m = np.array(Geod(ellps="WGS84").inv(*ends))
    return {"moved_m": moved_m, "moved_azimuth_deg": np.where(moved_m > 0, azimuth_deg.round(2) % 360, np.nan)}


def _hops(is_root: Bools, outer: Ints, inner: Ints, flow_mbps: Floats) -> Floats:
    """The longest way that traffic takes, as the hop limit counts it; NaN where none flows.

    Without that limit a plan may hold traffic that circles. There is no longest way then, so it is the shortest.
    """
    carrying = flow_mbps > TRAFFIC_SLACK_MBPS
    hops = longest_hops(len(is_root), outer[carrying], inner[carrying])
    if np.isinf(hops).any():
        outwards = nx.DiGraph(np.column_stack([inner, outer])[carrying].tolist())
        roots = np.flatnonzero(is_root).tolist()
        outwards.add_nodes_from(roots)
        hops = np.zeros(len(is_root))
        for depth, layer in enumerate(nx.bfs_layers(outwards, roots)):
            hops[layer] = depth
    return np.where(is_root | (hops > 0), hops, np.nan)


def guessed_heights(scenario: Scenario, senders: Ints, receivers: Ints) -> list[str]:
    """For each link, those of "antenna", "building" and "terrain" whose height was guessed; empty for none."""
    xy_m, guessed = np.column_stack([scenario.sites.x_m, scenario.sites.y_m]), scenario.guesses.sites
    ends_m = np.stack([xy_m[senders], xy_m[receivers]], axis=1)
    kinds = {
        "antenna": np.isin(senders, guessed) | np.isin(receivers, guessed),
        "building": _cross_guessed_buildings(scenario, ends_m),
        "terrain": np.array([_crosses_unknown_ground(scenario, *ends) for ends in ends_m]),
    }
    return [" and ".join(kind for kind, marks in kinds.items() if marks[link]) for link in range(len(senders))]


def _cross_guessed_buildings(scenario: Scenario, ends_m: Floats) -> Bools:
    crosses = np.zeros(len(ends_m), bool)
    if scenario.buildings and len(scenario.guesses.buildings) and len(ends_m):
        index = shapely.STRtree(scenario.buildings.outlines()[scenario.guesses.buildings])
        crosses[index.query(np.asarray(shapely.linestrings(ends_m)), predicate="intersects")[0]] = True
    return crosses


def _crosses_unknown_ground(scenario: Scenario, start_m: Floats, end_m: Floats) -> bool:
    """A raster's voids and what lies beyond it; without a raster, the level earth under a long path."""
    run_m, surface = float(np.hypot(*(end_m - start_m))), scenario.surface
    if surface is None:
        return run_m > CURVED_FROM_M
    points_m = np.linspace(start_m, end_m, 2 + int(2 * run_m / surface.cell_m))
    cells = ((points_m[:, ::-1] - (surface.south_m, surface.west_m)) // surface.cell_m).astype(np.int64)
    if ((cells < 0) | (cells >= surface.top_m.shape)).any() or np.isnan(surface.top_m[*cells.T]).any():
        return True
    flat = np.ravel_multi_index(tuple(cells.T), surface.top_m.shape)
    return bool((np.searchsorted(scenario.guesses.cells.ravel(), flat, side="right") % 2).any())
