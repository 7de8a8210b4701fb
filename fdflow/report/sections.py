"""What the report's sections say, worked out from the tables. A row's `index` is its place in them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fdflow.report.digest import served_of
from fdflow.report.tables import Tables
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import Settings, names_a_file

TOP = 10


def rows_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.reset_index().to_dict("records")


def site_counts(tables: Tables) -> dict[str, int]:
    sites = tables.sites
    is_root, network = sites["role"] == "root", tables.record.plan.network
    n_served, n_sites = served_of(tables.record.plan)
    return {
        "all": n_sites,
        "all_served": n_served,
        "roots": int((is_root & (network.is_root | network.has_demand)).sum()),
        "served": int((network.has_demand & sites["served"] & ~is_root).sum()),
        "most_hops": int(sites[["uplink_hops", "downlink_hops"]].fillna(0).to_numpy(int).max()),
    }


def fragile_links(tables: Tables) -> pd.DataFrame:
    """Of links that cut off the very same sites, as those of one ring do, the busiest stands for all."""
    failures, links = tables.failures, tables.priced_links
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
