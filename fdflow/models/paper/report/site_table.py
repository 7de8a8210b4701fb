"""One row for each site: where it is, what stands on it and how far it is from a root."""

import numpy as np
import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.engine.record import RecordOf
from fdflow.models.paper.network import Network
from fdflow.models.paper.plan import Plan
from fdflow.report.link_columns import decibels
from fdflow.report.site_columns import hop_columns, site_frame


def site_table(record: RecordOf[Plan], sites_lost: Ints) -> pd.DataFrame:
    """Rows follow the scenario's sites."""
    plan, sites = record.plan, record.scenario.sites
    network, allocation = plan.network, plan.allocation
    senders, receivers = network.link_from[allocation.links], network.link_to[allocation.links]
    on_air = allocation.links[allocation.is_powered]
    sent_w, incoming_w = np.zeros((2, network.n_sites, network.n_subchannels))
    np.add.at(sent_w, senders, allocation.power_w)
    np.add.at(incoming_w, receivers, allocation.power_w)
    columns = {
        "radios": _radios(network, on_air, network.prices.link_pricing == "pair"),
        "new_radios": _radios(network, on_air[~network.is_built[on_air]], network.prices.link_pricing == "pair"),
        "neighbours": _radios(network, on_air, paired=True),
        "full_duplex": ((sent_w > 0) & (incoming_w > 0)).any(axis=1),
        "power_dbm": decibels(sent_w.sum(axis=1)) + 30,
        **hop_columns(network.is_root, senders, receivers, allocation.uplink_mbps, allocation.downlink_mbps),
        "sites_lost": sites_lost,
    }
    return site_frame(record, np.where(sites.is_root, "root", "site"), allocation.served, columns)


def _radios(network: Network, links: Ints, paired: bool) -> Ints:
    """A link has a radio at each end. Paired, the two directions between two sites share theirs."""
    ends = np.column_stack([network.link_from[links], network.link_to[links]])
    if paired:
        ends = np.unique(np.sort(ends, axis=1), axis=0)
    return np.bincount(ends.ravel(), minlength=network.n_sites)
