"""A run in the paper's model as tables: its links, its sites and what to buy."""

from typing import Any

import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.engine.record import RecordOf
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report import sections
from fdflow.models.paper.report.sections import city_of, loudest_interferers
from fdflow.models.paper.verifier import radio_mbps
from fdflow.radio.multipath import own_fade_db
from fdflow.report.columns import aim, decibels, guessed_heights, hop_columns, length_m, site_frame, spare_fade_db
from fdflow.report.digest import Digest
from fdflow.report.drawing import Drawing
from fdflow.report.failure import FailureImpact, Topology, impact_on
from fdflow.report.interference import Interferers
from fdflow.report.tables import TablesOf
from fdflow.report.text import counted


class PaperTables(TablesOf[Plan]):
    """A link runs one way."""

    page_package = __package__

    @property
    def priced_links(self) -> pd.DataFrame:
        """With pair pricing the busier direction stands for its pair."""
        links = self.links
        if self.record.plan.network.prices.link_pricing != "pair":
            return links
        ends = np.sort([self.senders, self.receivers], axis=0)
        busiest_first = links.assign(low=ends[0], high=ends[1]).sort_values("load_mbps", ascending=False, kind="stable")
        return links.loc[busiest_first.drop_duplicates(["low", "high", "status"]).index].sort_index()

    def draw(self) -> Drawing:
        return sections.draw(self)

    def page_data(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return sections.page_context(self), sections.script_data(self)


def tabulate(record: RecordOf[Plan]) -> PaperTables:
    network, allocation = record.plan.network, record.plan.allocation
    failures = failure_impact(network, allocation)
    sites, interferers = site_table(record, failures.by_site), loudest_interferers(record.plan)
    links = link_table(record, failures.by_link, interferers)
    directions = links.copy()
    directions.insert(2, "directed", True)  # without it, a table of links is read back as both directions
    return PaperTables(
        record=record,
        digest=digest(record.plan),
        links=links,
        directions=directions,
        sites=sites,
        materials=_materials(record.plan, n_new_radios=int(sites["new_radios"].sum())),
        failures=failures,
        interferers=interferers,
        senders=network.link_from[allocation.links],
        receivers=network.link_to[allocation.links],
    )


def _materials(plan: Plan, n_new_radios: int) -> pd.DataFrame:
    """What is new to buy. The costs add up to the plan's."""
    network, power_w = plan.network, plan.allocation.power_w
    prices = network.prices
    kind = "two-way" if prices.link_pricing == "pair" else "one-way"
    paid = np.flatnonzero((power_w > 0).any(axis=0) & ~network.is_access) + 1
    spectrum = f"{network.rate.subchannel_mhz:g} MHz each, numbers {' '.join(map(str, paid))}"
    rows = [
        ("links", f"{kind}, with a radio and an antenna at each end", n_new_radios // 2, prices.link),
        ("subchannels", spectrum, len(paid), prices.subchannel),
        ("power", "watts sent by all links together", float(power_w.sum()), prices.power_per_w),
    ]
    table = pd.DataFrame([row for row in rows if row[2] > 0], columns=["item", "description", "quantity", "unit_price"])
    return table.assign(cost=table["quantity"] * table["unit_price"])


def failure_impact(network: Network, allocation: Allocation) -> FailureImpact:
    """Paths may use any link on the air and any wire, idle or not. Whether they have the capacity is not asked."""
    usable = np.union1d(allocation.links[allocation.is_powered], np.flatnonzero(network.wired_mbps > 0))
    ends = np.column_stack([network.link_from, network.link_to])
    topology = Topology(network.is_root, ends[usable], ends[allocation.links], network.prices.link_pricing == "pair")
    return impact_on(
        topology, *(allocation.served & (mbps > 0) for mbps in (network.uplink_mbps, network.downlink_mbps))
    )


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


def digest(plan: Plan) -> Digest:
    n_links, costs = int(plan.allocation.is_powered.sum()), plan.costs
    subchannels = counted(plan.n_subchannels, "subchannel")
    return Digest(
        size=[counted(n_links, "link"), subchannels],
        no_margin_risk=": its powers are the least that work, so a fade of 0.1 dB can break it",
        costs=[
            ("links", f"{n_links:,}", costs.links),
            ("spectrum", subchannels, costs.spectrum),
            ("power", f"{plan.allocation.power_w.sum():,.3f} W", costs.power),
        ],
        figures={
            "link_cost": costs.links,
            "spectrum_cost": costs.spectrum,
            "power_cost": costs.power,
            "links": n_links,
            "subchannels": plan.n_subchannels,
        },
    )
