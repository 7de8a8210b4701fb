"""One row for each link in use: how to aim it, how to set it and what it carries."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pyproj import Geod

from fdflow.city.run.record import RunRecord
from fdflow.model.arrays import Floats, Ints
from fdflow.radio.multipath import own_fade_db
from fdflow.report.guesses import guessed_heights
from fdflow.report.interference import Interferers, city_of
from fdflow.result import Plan
from fdflow.scenario.model import Sites
from fdflow.verifier import TRAFFIC_SLACK_MBPS, radio_mbps

_REFRACTED_EARTH_RADIUS_M = 8_500_000.0
_WIDEST_MARGIN_DB = 100.0


def link_table(record: RunRecord, sites_lost: Ints, interferers: Interferers) -> pd.DataFrame:
    """Rows follow the allocation. What a link does not have, such as the power of a wire, is NaN."""
    plan, sites = record.plan, record.scenario.sites
    network, allocation = plan.network, plan.allocation
    links, on_air = allocation.links, allocation.is_powered
    senders, receivers = network.link_from[links], network.link_to[links]
    ids = np.array(sites.ids, dtype=object)
    power_dbm, sinr_db = decibels(allocation.power_w) + 30, decibels(plan.sinr)
    columns = {
        "from": ids[senders],
        "to": ids[receivers],
        "status": np.select([~on_air, network.is_built[links]], ["wire", "built"], "new"),
        "length_m": length_m(sites, senders, receivers),
        **{name: np.where(on_air, values, np.nan) for name, values in aim(sites, senders, receivers).items()},
        "uplink_mbps": allocation.uplink_mbps,
        "downlink_mbps": allocation.downlink_mbps,
        "load_mbps": allocation.load_mbps,
        "capacity_mbps": radio_mbps(network, plan.sinr).sum(axis=1) + network.wired_mbps[links],
        "wired_mbps": network.wired_mbps[links],
        "sites_lost": sites_lost,
        "power_dbm": decibels(allocation.power_w.sum(axis=1)) + 30,
        "received_dbm": decibels((allocation.power_w * network.desired_gain[links]).sum(axis=1)) + 30,
        "margin_db": _margin_db(plan),
        "headroom_db": _headroom_db(plan),
    }
    for index in range(network.n_subchannels):
        columns[f"power_dbm_{index + 1}"] = power_dbm[:, index]
        columns[f"sinr_db_{index + 1}"] = sinr_db[:, index]
    columns["guessed_heights"] = np.where(on_air, guessed_heights(record.scenario, senders, receivers), "")
    loudest = interferers.rows[:, 0]
    return pd.DataFrame(columns).assign(
        own_fade_db=np.where(on_air, own_fade_db(city_of(plan), links), np.nan),
        interferer_from=np.where(loudest >= 0, columns["from"][loudest], ""),
        interferer_to=np.where(loudest >= 0, columns["to"][loudest], ""),
        interferer_dbm=decibels(interferers.received_w[:, 0]) + 30,
    )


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


def _margin_db(plan: Plan) -> Floats:
    network, allocation = plan.network, plan.allocation
    needed_mbps = allocation.load_mbps - network.wired_mbps[allocation.links] - TRAFFIC_SLACK_MBPS
    return spare_fade_db(plan.sinr, lambda sinr: radio_mbps(network, sinr).sum(axis=1), needed_mbps)


def _headroom_db(plan: Plan) -> Floats:
    """How far the link alone could be turned up before it meets its own power limit or its site's."""
    network, allocation = plan.network, plan.allocation
    senders, sent_w = network.link_from[allocation.links], allocation.power_w.sum(axis=1)
    site_spare_w = network.site_power_w - np.bincount(senders, sent_w, minlength=network.n_sites)
    most_w = np.minimum(network.link_power_w[allocation.links], sent_w + site_spare_w[senders])
    return np.asarray((decibels(most_w) - decibels(sent_w)).clip(min=0))
