"""One row for each link in use: how to aim it, how to set it and what it carries."""

import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats, Ints
from fdflow.core.violations import TRAFFIC_SLACK_MBPS
from fdflow.engine.record import RecordOf
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report.interference import city_of
from fdflow.models.paper.verifier import radio_mbps
from fdflow.radio.multipath import own_fade_db
from fdflow.report.guesses import guessed_heights
from fdflow.report.interference import Interferers
from fdflow.report.link_columns import aim, decibels, length_m, spare_fade_db


def link_table(record: RecordOf[Plan], sites_lost: Ints, interferers: Interferers) -> pd.DataFrame:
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
