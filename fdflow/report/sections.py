"""What the report's sections say, worked out from the tables. A row's `index` is its place in them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fdflow.models.paper.report.interference import drawn_paths
from fdflow.models.paper.verifier import radio_mbps
from fdflow.report.colours import distinct_colour
from fdflow.report.tables import AnyTables, PlanTables, Tables
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import Settings, names_a_file

TOP = 10


def rows_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.reset_index().to_dict("records")


def site_counts(tables: Tables) -> dict[str, int]:
    sites = tables.sites
    is_root = sites["role"] == "root"
    return {
        "roots": int(is_root.sum()),
        "served": int((tables.record.plan.network.has_demand & sites["served"] & ~is_root).sum()),
        "most_hops": int(sites[["uplink_hops", "downlink_hops"]].fillna(0).to_numpy(int).max()),
    }


def page_context(tables: PlanTables) -> dict[str, Any]:
    """What only the report of the paper's model says."""
    fades = link_fades(tables)
    return {
        "in_pairs": tables.record.plan.network.prices.link_pricing == "pair",
        "n_full_duplex": int(tables.sites["full_duplex"].sum()),
        "spectrum": spectrum_use(tables),
        "weakest": rows_of(weakest_links(fades)),
        "n_fading": int((fades["spare_db"] < 0).sum()),
        "n_carrying": len(fades),
    }


def script_data(tables: PlanTables) -> dict[str, Any]:
    return {
        "paths": drawn_paths(tables.record.plan, tables.interferers),
        "subchannels": tables.record.plan.network.n_subchannels,
    }


def priced_links(tables: AnyTables) -> pd.DataFrame:
    """The links as they are bought and as they fail: with pair pricing the busier direction stands for its pair."""
    links = tables.links
    if not isinstance(tables, PlanTables) or tables.record.plan.network.prices.link_pricing != "pair":
        return links
    ends = np.sort([tables.senders, tables.receivers], axis=0)
    busiest_first = links.assign(low=ends[0], high=ends[1]).sort_values("load_mbps", ascending=False, kind="stable")
    return links.loc[busiest_first.drop_duplicates(["low", "high", "status"]).index].sort_index()


def spectrum_use(tables: PlanTables) -> list[dict[str, Any]]:
    plan = tables.record.plan
    power_w, capacity_mbps = plan.allocation.power_w, radio_mbps(plan.network, plan.sinr)
    return [
        {
            "number": index + 1,
            "colour": distinct_colour(index),
            "is_access": bool(is_access),
            "links": int((power_w[:, index] > 0).sum()),
            "capacity_mbps": float(capacity_mbps[:, index].sum()),
            "power_w": float(power_w[:, index].sum()),
        }
        for index, is_access in enumerate(plan.network.is_access)
    ]


def link_fades(tables: PlanTables) -> pd.DataFrame:
    """The links that carry traffic by radio. `survives_db` is the fade that each rides out at the planned powers."""
    links = tables.links.assign(interferer=tables.interferers.rows[:, 0]).dropna(subset="margin_db")
    survives_db = links["margin_db"] + tables.record.scenario.settings.radio.fade_margin_db
    return links.assign(survives_db=survives_db, spare_db=survives_db - links["own_fade_db"])


def weakest_links(fades: pd.DataFrame) -> pd.DataFrame:
    return fades.assign(best_sinr_db=fades.filter(like="sinr_db_").max(axis=1)).nsmallest(TOP, "spare_db")


def fragile_links(tables: AnyTables) -> pd.DataFrame:
    """Of links that cut off the very same sites, as those of one ring do, the busiest stands for all."""
    failures, links = tables.failures, priced_links(tables)
    worst_first = links[links["sites_lost"] > 0].sort_values(["sites_lost", "load_mbps"], ascending=False)
    groups: dict[bytes, list[int]] = {}
    for row in worst_first.index:
        lost = failures.cut_off_by_link(row).tobytes()
        if lost in groups or len(groups) < TOP:
            groups.setdefault(lost, []).append(row)
        elif failures.by_link[row] < failures.by_link[[rows[0] for rows in groups.values()]].min():
            break
    return links.loc[[rows[0] for rows in groups.values()]].assign(alike=[len(rows) - 1 for rows in groups.values()])


def fragile_sites(tables: Tables) -> pd.DataFrame:
    return tables.sites[tables.sites["sites_lost"] > 0].nlargest(TOP, "sites_lost")


def n_exposed_sites(tables: Tables) -> int:
    """How many sites some single link can cut off."""
    exposed = np.zeros(len(tables.sites), bool)
    for direction in (tables.failures.uplink, tables.failures.downlink):
        for start, stop in direction.link_slices.tolist():
            exposed[direction.sites[start:stop]] = True
    return int(exposed.sum())


def setting_rows(settings: Settings) -> list[tuple[str, Any]]:
    """The settings that are in force, but for the input paths: a report is made to be passed on."""
    sections = settings.model_dump(exclude={"name", "credit", "input"}, exclude_none=True)
    return [row for name, values in sections.items() if isinstance(values, dict) for row in _keys_in(name, values)]


def _keys_in(section: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if section in ENTRIES:  # a band or a radio, with keys of its own
            yield from _keys_in(f"{section}.{key}", value)
        elif value != {} and not names_a_file(f"{section}.{key}"):
            yield f"{section}.{key}", value
