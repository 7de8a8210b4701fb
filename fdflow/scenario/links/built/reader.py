"""`input.built_links` with a catalogue: a table, an export or an earlier plan, read into the scenario."""

from dataclasses import replace

import numpy as np

from fdflow.scenario.findings import Findings
from fdflow.scenario.links import tables
from fdflow.scenario.links.built import standing_sites as standing
from fdflow.scenario.links.built.hops import Hop, Source, find_hops
from fdflow.scenario.links.built.plan_rows import plan_rows
from fdflow.scenario.links.built.rows import Row, link_rows, read_link_rows, sector_rows
from fdflow.scenario.links.built.units import settle_units
from fdflow.scenario.links.earlier_plan import EarlierPlan, read_plan
from fdflow.scenario.links.paths import grid_north_deg
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.settings.keys import Settings


def read_built(file: InputFile, settings: Settings, findings: Findings) -> EarlierPlan | tables.LinkRows:
    """As far as that needs neither the sites nor the catalogue."""
    return read_plan(file, findings) or read_link_rows(file, settings, findings)


def with_built(
    scenario: Scenario, file: InputFile, sectors_file: InputFile | None, names: SiteNames, findings: Findings
) -> Scenario:
    """The values of its `built` are the pins as they are stated. `sectors_file` is the one that lies beside a table."""
    assert scenario.catalogue is not None
    settings, sites, north_deg = scenario.settings, scenario.sites, grid_north_deg(scenario)
    source, found = Source(file.name, names, scenario.catalogue, findings), read_built(file, settings, findings)
    sectors: list[Row] = []
    if isinstance(found, EarlierPlan):
        rows = plan_rows(file, found, settings, north_deg, source)
        sites = standing.with_fibre(sites, found.new_roots, found.feeders, source)
        masts = {
            names.site_of[node]: top for site, top in found.masts_m.items() if (node := names.find(site)) is not None
        }
    else:
        rows = link_rows(found, names, settings)
        sites = standing.with_fibre(sites, [], standing.table_feeders(found.unfiltered), source)
        masts = standing.table_masts(rows, sites, source)
        listing = sectors_file if found.table.shapes is None else file
        if listing and found.table.columns.keys() & {"sector", "from_sector", "to_sector"}:
            sectors = sector_rows(listing, names, settings, findings)
    sites = standing.with_masts(sites, masts, source)
    hops = [hop for hop in find_hops(rows, sectors, sites.is_root, source) if not _is_overruled(hop, scenario, source)]
    units = settle_units(hops, sectors, antenna_positions_m(sites), north_deg, source)
    is_relay = np.isin(np.arange(len(sites.ids)), units.site[scenario.catalogue.is_sector(units.product)])
    if isinstance(found, EarlierPlan) and found.relays is not None:
        is_relay |= standing.listed_sites(found.relays, len(sites.ids), source)
    else:
        is_relay |= standing.relays_by_links(units, sites, settings.rules.survive is not None)
    by_ends = {(near.site, far.site): hop for hop in hops for near, far in (hop.ends, hop.ends[::-1])}
    return replace(
        scenario,
        sites=standing.with_relays(sites, is_relay, settings.cost.relay, source),
        built=tables.link_table({ends: hop.pin for ends, hop in by_ends.items()}),
        built_radios=np.array([by_ends[ends].ends[0].product for ends in sorted(by_ends)], np.int64),
        built_units=units,
    )


def _is_overruled(hop: Hop, scenario: Scenario, source: Source) -> bool:
    """Whether `input.required_links` names another radio for it."""
    required, (near, far) = scenario.required, hop.ends
    named = required.values[(required.senders == near.site) & (required.receivers == far.site)]
    if np.isnan(named).all() or named[0] in (near.product, far.product):
        return False
    place = f"{hop.place}: {source.product_name(near.product)} for {source.product_name(int(named[0]))}"
    source.doubt("built links give way to the other radio that input.required_links names", place)
    return True
