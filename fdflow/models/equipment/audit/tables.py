"""An audit's findings as tables, from those that a plan would have."""

import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.audit.judgement import Judgement
from fdflow.models.equipment.audit.levels import level_columns
from fdflow.models.equipment.audit.reasons import DIRECTIONS, closing_margin_db, part_name
from fdflow.models.equipment.report.detours import sector_cut_offs
from fdflow.models.equipment.report.tables import EquipmentTables

_OF_A_DIRECTION = (
    "from", "to", "radio", "sector", "band", "centre_mhz", "channel_mhz", "phase", "power_dbm", "eirp_dbm", "length_m",
    "sinr_db", "margin_db", "mcs_step", "capacity_mbps", "load_mbps", "airtime", "interferer_from", "interferer_to",
    "interferer_dbm", "outside_dbm", "sites_lost",
)  # fmt: skip
_OF_A_SITE = ("id", "role", "served", "exposed", "lat", "lon", "uplink_hops", "downlink_hops", "sites_lost")
_FAILURE_COLUMNS = ("kind", "name", "sites_lost", "uplink_mbps", "downlink_mbps", "sites")


def link_table(judgement: Judgement, tables: EquipmentTables) -> pd.DataFrame:
    """Row 2·r + side is for what that end of the design's row r sends, as the other end hears it.

    A direction that carries nothing has the margin by which it closes, which is negative if it does not.
    """
    table, closing_db = tables.directions[list(_OF_A_DIRECTION)], closing_margin_db(judgement.carrier, judgement.sinr)
    closing = pd.Series(np.where(np.isfinite(closing_db), closing_db, np.nan).ravel())
    table = table.assign(margin_db=table["margin_db"].fillna(closing), works=table["capacity_mbps"] > 0)
    return table.assign(**level_columns(tables.record.scenario, judgement.network, len(tables.links)))


def site_table(judgement: Judgement, tables: EquipmentTables) -> pd.DataFrame:
    """Rows follow the scenario's sites."""
    network, design, growth = judgement.network, judgement.design, np.full(judgement.network.n_sites, np.nan)
    for branch in judgement.headroom:
        growth[branch.sites] = branch.factor
    return tables.sites[list(_OF_A_SITE)].assign(
        served=design.served,
        exposed=design.exposed,
        uplink_mbps=network.uplink_mbps,
        downlink_mbps=network.downlink_mbps,
        **{f"{name}_shortfall_mbps": mbps for name, mbps in zip(DIRECTIONS, judgement.shortfall_mbps, strict=True)},
        shortfall_mbps=judgement.shortfall_mbps.sum(axis=0),
        growth_factor=growth,
        reason=tables.sites["reason"],
        remedy=tables.sites["remedy"],
    )


def failure_table(judgement: Judgement, tables: EquipmentTables) -> pd.DataFrame:
    """Each link, sector or site whose failure leaves other sites without a path, the worst first."""
    network, ways = judgement.network, (tables.failures.uplink, tables.failures.downlink)
    cut_offs = [
        *(
            ("link", network.link_name(judgement.design.links[row]), [way.cut_off("link", row) for way in ways])
            for row in np.flatnonzero(tables.failures.by_link).tolist()
        ),
        *(
            ("sector", name, list(lost))
            for name, lost in zip(tables.sectors["id"], sector_cut_offs(tables.record.plan), strict=True)
        ),
        *(
            ("site", network.site_ids[site], [way.cut_off("site", site) for way in ways])
            for site in np.flatnonzero(tables.failures.by_site).tolist()
        ),
    ]
    rows = [
        (kind, name, len(sites), *_lost_mbps(judgement.delivered.mbps, lost), [network.site_ids[at] for at in sites])
        for kind, name, lost in cut_offs
        if len(sites := np.union1d(*lost))
    ]
    table = pd.DataFrame(rows, columns=_FAILURE_COLUMNS)
    return table.sort_values(["sites_lost", "downlink_mbps"], ascending=False, kind="stable", ignore_index=True)


def _lost_mbps(delivered_mbps: Floats, lost: list[Ints]) -> list[float]:
    return [float(mbps[sites].sum()) for mbps, sites in zip(delivered_mbps, lost, strict=True)]


def growth_table(judgement: Judgement) -> pd.DataFrame:
    """One row for each branch, the tightest first."""
    carrier, ids = judgement.carrier, judgement.network.site_ids
    rows = [
        (factor, part.kind, part_name(carrier, part), [ids[site] for site in sites])
        for factor, part, sites in judgement.headroom
    ]
    return pd.DataFrame(rows, columns=["growth_factor", "kind", "fills_first", "sites"])
