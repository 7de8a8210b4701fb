"""One row for each site: where it is, what stands on it and how far it is from a root."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import Geod

from fdflow.city.run.record import AnyRecord, RunRecord
from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.model.network import Network
from fdflow.report.link_table import decibels
from fdflow.scenario.model import Sites
from fdflow.verifier import TRAFFIC_SLACK_MBPS, longest_hops


def site_table(record: RunRecord, sites_lost: Ints) -> pd.DataFrame:
    """Rows follow the scenario's sites."""
    plan, sites = record.plan, record.scenario.sites
    network, allocation = plan.network, plan.allocation
    senders, receivers = network.link_from[allocation.links], network.link_to[allocation.links]
    on_air = allocation.links[allocation.is_powered]
    sent_w, incoming_w = np.zeros((2, network.n_sites, network.n_subchannels))
    np.add.at(sent_w, senders, allocation.power_w)
    np.add.at(incoming_w, receivers, allocation.power_w)
    return pd.DataFrame(
        {
            **place_columns(record, np.where(sites.is_root, "root", "site"), allocation.served),
            "radios": _radios(network, on_air, network.prices.link_pricing == "pair"),
            "new_radios": _radios(network, on_air[~network.is_built[on_air]], network.prices.link_pricing == "pair"),
            "neighbours": _radios(network, on_air, paired=True),
            "full_duplex": ((sent_w > 0) & (incoming_w > 0)).any(axis=1),
            "power_dbm": decibels(sent_w.sum(axis=1)) + 30,
            **hop_columns(network.is_root, senders, receivers, allocation.uplink_mbps, allocation.downlink_mbps),
            "sites_lost": sites_lost,
            **remark_columns(record),
        }
    )


def place_columns(record: AnyRecord, roles: NDArray[np.str_], served: Bools) -> dict[str, Any]:
    sites, network = record.scenario.sites, record.plan.network
    return {
        "id": np.array(sites.ids, dtype=object),
        "role": roles,
        "served": served,
        "lat": sites.lat,
        "lon": sites.lon,
        "ground_m": sites.ground_m,
        "height_m": sites.height_m,
        "uplink_mbps": network.uplink_mbps,
        "downlink_mbps": network.downlink_mbps,
    }


def hop_columns(
    is_root: Bools, senders: Ints, receivers: Ints, uplink_mbps: Floats, downlink_mbps: Floats
) -> dict[str, Any]:
    return {
        "uplink_hops": pd.Series(_hops(is_root, senders, receivers, uplink_mbps), dtype="Int64"),
        "downlink_hops": pd.Series(_hops(is_root, receivers, senders, downlink_mbps), dtype="Int64"),
    }


def remark_columns(record: AnyRecord) -> dict[str, Any]:
    sites = record.scenario.sites
    reasons = [record.plan.reasons.get(site) for site in sites.ids]
    return {
        "cluster": pd.Series(np.where(record.site_cluster >= 0, record.site_cluster, np.nan), dtype="Int64"),
        "reason": [reason.reason if reason else "" for reason in reasons],
        "remedy": [reason.remedy if reason else "" for reason in reasons],
        "height_guessed": np.isin(np.arange(len(sites.ids)), record.scenario.guesses.sites),
        **_moves(sites),
    }


def _moves(sites: Sites) -> dict[str, Floats]:
    """How far, and which way, each antenna was put from the position in the sites file."""
    lon, lat = (sites.lon, sites.lat) if sites.given_lon is None else (sites.given_lon, sites.given_lat)
    ends = (np.asarray(degrees).tolist() for degrees in (lon, lat, sites.lon, sites.lat))
    azimuth_deg, _, moved_m = np.array(Geod(ellps="WGS84").inv(*ends))
    return {"moved_m": moved_m, "moved_azimuth_deg": np.where(moved_m > 0, azimuth_deg.round(2) % 360, np.nan)}


def _radios(network: Network, links: Ints, paired: bool) -> Ints:
    """A link has a radio at each end. Paired, the two directions between two sites share theirs."""
    ends = np.column_stack([network.link_from[links], network.link_to[links]])
    if paired:
        ends = np.unique(np.sort(ends, axis=1), axis=0)
    return np.bincount(ends.ravel(), minlength=network.n_sites)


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
