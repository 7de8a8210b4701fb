"""What stands at the sites besides radios, and is not paid for again: fibre, masts, and what makes a site a relay."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.scenario.built_units import BuiltUnits
from fdflow.scenario.findings import shown
from fdflow.scenario.links import tables
from fdflow.scenario.links.built.hops import Source, hops_from_roots
from fdflow.scenario.links.built.rows import Row
from fdflow.scenario.links.earlier_plan import find_feeders
from fdflow.scenario.model import Sites
from fdflow.scenario.reading.cells import RATE_UNITS
from fdflow.scenario.reading.table import Table

_ROUNDING_M = 0.01  # of an exported height


def table_feeders(table: Table) -> list[str]:
    """The sites that an export shows to be roots, by a column of its own or else by its traffic.

    Without a row for each end, plain `uplink` and `downlink` are more likely a link's rates than its traffic.
    """
    ends = list(zip(table.texts("from"), table.texts("to"), strict=True))
    marked = [
        pair[side]
        for key, side in (("fibre", 0), ("from_fibre", 0), ("to_fibre", 1))
        for pair, fibre in zip(ends, table.texts(key), strict=True)
        if fibre in ("new", "built")
    ]
    if table.columns.keys() >= {"from", "to", *tables.TRAFFIC[2:]}:
        arcs = {"from_": ends, "to_": [pair[::-1] for pair in ends]}
    elif table.columns.keys() >= {"from", "to", *tables.TRAFFIC[:2]} and set(ends) == {pair[::-1] for pair in ends}:
        arcs = {"": ends}
    else:
        return marked
    table.fact("it shows the new roots, but none that has no link. Its plan.json has all")
    mbps = {key: np.nan_to_num(table.numbers(key, RATE_UNITS, table.doubt)) for key in tables.TRAFFIC}
    return marked + find_feeders(
        (*pair, outwards_mbps)
        for end, pairs in arcs.items()
        for pair, outwards_mbps in zip(pairs, mbps[f"{end}downlink"] - mbps[f"{end}uplink"], strict=True)
    )


def listed_sites(ids: Iterable[str], n_sites: int, source: Source) -> Bools:
    nodes = (node for node in map(source.names.find, ids) if node is not None)
    return np.isin(np.arange(n_sites), [source.names.site_of[node] for node in nodes])


def with_fibre(sites: Sites, new_roots: Sequence[str], feeders: Sequence[str], source: Source) -> Sites:
    """A feeder with fibre still on offer got it in that plan, or in one before it on which that plan was built."""
    for site in (site for site in new_roots if source.names.find(site) is None):
        source.doubt("new roots that are not in the sites file were left out. Check the ids", shown(site))
    is_listed, is_feeding = (listed_sites(ids, len(sites.ids), source) for ids in (new_roots, feeders))
    is_new = (is_listed | is_feeding & sites.may_be_root) & ~sites.is_root
    for root in np.flatnonzero(is_new):
        source.doubt("the fibre of that plan counts as built, so its new roots are roots here", shown(sites.ids[root]))
    return replace(sites, is_root=sites.is_root | is_new)


def table_masts(rows: Sequence[Row], sites: Sites, source: Source) -> dict[int, float]:
    """An export has each antenna's height. One above the sites file's, where a mast may go that high, is a mast's."""
    heights_m = {
        source.names.site_of[row.nodes[side]]: row.stated[key]
        for row in rows
        for key, side in (("height", 0), ("from_height", 0), ("to_height", 1))
        if key in row.stated
    }
    most_m = np.zeros(len(sites.ids)) if sites.max_height_m is None else sites.max_height_m
    return {site: height_m for site, height_m in heights_m.items() if height_m <= most_m[site] + _ROUNDING_M}


def with_masts(sites: Sites, heights_m: Mapping[int, float], source: Source) -> Sites:
    height_m = sites.height_m.copy()
    for site in (site for site in heights_m if heights_m[site] > height_m[site] + _ROUNDING_M):
        height_m[site] = heights_m[site]
        message = "the masts of that plan count as built, so their antennas are higher than in the sites file"
        source.doubt(message, f"{shown(sites.ids[site])}: {height_m[site]:g} m")
    is_raised = height_m > sites.height_m
    return (
        replace(sites, height_m=height_m, standing_mast_m=np.where(is_raised, height_m, np.nan))
        if is_raised.any()
        else sites
    )


def relays_by_links(units: BuiltUnits, sites: Sites, must_survive: bool) -> Bools:
    """The sites that another is reached through. Round a ring, that includes the two that lie furthest from a root."""
    hops = hops_from_roots(units.site, sites.is_root)[units.site]
    is_inner = (hops <= hops[:, ::-1] if must_survive else hops < hops[:, ::-1]) & np.isfinite(hops)
    return np.isin(np.arange(len(sites.ids)), units.site[is_inner])


def with_relays(sites: Sites, is_relay: Bools, default_cost: float, source: Source) -> Sites:
    own = np.full(len(sites.ids), np.nan) if sites.relay_cost is None else sites.relay_cost
    is_paid = is_relay & ~sites.is_root & sites.may_relay & (np.nan_to_num(own, nan=default_cost) > 0)
    if is_paid.any():
        source.findings.fact(f"{source.name}: {is_paid.sum():,} of the sites relay already, and pay no relay_cost")
    is_free = is_relay & ~sites.is_root
    return replace(sites, relay_cost=np.where(is_free, 0.0, own)) if is_free.any() else sites
