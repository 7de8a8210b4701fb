"""The columns that every table of sites has: positions, hops and remarks."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import Geod

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.violations import TRAFFIC_SLACK_MBPS, longest_hops
from fdflow.engine.record import Record
from fdflow.scenario.model import Sites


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
