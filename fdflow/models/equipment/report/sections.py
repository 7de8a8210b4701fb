"""What only the report of a plan from a catalogue says, and what its page's scripts need."""

from typing import Any

import numpy as np
import pandas as pd

from fdflow.core.arrays import Bools, Ints
from fdflow.models.equipment.availability import assumptions
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.colours import channel_colours, first_stages, is_retuned, marks_at
from fdflow.models.equipment.report.dearest import described, spends
from fdflow.models.equipment.report.detours import Detour, DetoursByKind, sector_cut_offs
from fdflow.models.equipment.report.digest import (
    failing_parts,
    owed_share,
    purchases,
    sectors_and_relays,
    spare_after_reflections_db,
    survival_terms,
)
from fdflow.models.equipment.report.expenses import LARGE_SHARE
from fdflow.models.equipment.report.interference import drawn_paths
from fdflow.models.equipment.report.materials import channels_in_use, occupied_mhz, total_mhz
from fdflow.models.equipment.report.money import money_context
from fdflow.models.equipment.report.order_table import order_summary
from fdflow.models.equipment.report.room import room_for_one_more
from fdflow.models.equipment.report.sector_table import sector_ends, sector_products
from fdflow.physics.paths import pair_keys
from fdflow.report.sections import TOP, rows_of
from fdflow.report.shading import roof_images
from fdflow.report.tables import TablesOf
from fdflow.report.text import cell_text
from fdflow.scenario.model import LinkTable
from fdflow.scenario.products import BandProduct, Client, Radio
from fdflow.scenario.weather import scenario_climate

_WIDEST_DETOURS = 5
_MOST_ORDERS = 500
_NOTABLE_OUTAGE_MIN = 5.3  # a year, at 99.999 %


def page_context(tables: TablesOf[EquipmentPlan], detours: DetoursByKind) -> dict[str, Any]:
    plan, links, sites = tables.record.plan, tables.links, tables.sites
    reached = sites[(sites["role"] == "site") & sites["served"]]
    in_weather = links.dropna(subset="weather_outage_min")
    faded = in_weather[in_weather["weather_outage_min"] > _NOTABLE_OUTAGE_MIN]
    fading = _fading_links(plan, links)
    return {
        "survival": survival_terms(plan) if plan.network.survive else None,
        "clusters_were": "Before they were merged",
        "n_spare": int(((links["use"] == "spare") & (links["status"] != "wire")).sum()),
        "n_protected": int(sites["protected_share"].notna().sum()),
        "failing": failing_parts(plan.network),
        "sectors_and_relays": sectors_and_relays(plan.network, plan.design),
        "sectors": rows_of(tables.sectors),
        "fragile_sectors": rows_of(tables.sectors[tables.sectors["sites_lost"] > 0].nlargest(TOP, "sites_lost")),
        "detoured_sectors": _widest_detours(tables.sectors, detours["sector"]),
        "bought": purchases(plan),
        "radio_use": _radio_use(tables),
        "bands": _spectrum_use(tables),
        "detoured_links": _widest_detours(links, detours["link"]),
        "detoured_sites": _widest_detours(sites, detours["site"]),
        "assumptions": assumptions(scenario_climate(tables.record.scenario), bool(plan.network.catalogue.sectors)),
        "n_in_weather": len(in_weather),
        "n_faded": len(faded),
        "faded_links": rows_of(faded.sort_values("rain_margin_db").nlargest(TOP, "weather_outage_min")),
        "least_available": rows_of(reached.nlargest(TOP, "outage_min")),
        "median_site": {name: _middle_row(reached, name) for name in ("outage_min", "one_path_outage_min")},
        "n_fading": len(fading),
        "weakest": rows_of(fading.head(TOP)),
        "dearest": _dearest(plan),
        "raised_sites": rows_of(sites[sites["raised_m"] > 0]),
        **money_context(plan),
        **_work(tables),
    }


def script_data(tables: TablesOf[EquipmentPlan], detours: DetoursByKind) -> dict[str, Any]:
    plan = tables.record.plan
    is_turned = tables.senders != plan.network.ends[plan.design.links, 0]
    alone = [spend for spend in spends(plan) if len(spend.sites) == 1]
    return {
        "survive": plan.network.survive,
        "share": owed_share(plan),
        "currency": tables.record.scenario.settings.cost.currency,
        "overrules": _overrules(tables),
        "retuned": np.flatnonzero(is_retuned(plan)).tolist(),
        "stages": _stage_data(plan),
        "own_costs": {each.sites[0]: [round(each.to_reach), round(each.to_protect)] for each in alone},
        "paths": drawn_paths(plan, tables.interferers),
        "detours": {kind: [_flat(detour, is_turned) for detour in found] for kind, found in detours.items()},
        **(_sector_data(tables, is_turned) if len(tables.sectors) else {}),
    }


def _work(tables: TablesOf[EquipmentPlan]) -> dict[str, Any]:
    """Where nothing stands yet, the orders would only repeat the bill."""
    network, shown = tables.record.plan.network, tables.orders.head(_MOST_ORDERS)
    if not len(network.built):
        return {"work": ""}
    orders = rows_of(shown.assign(position=network.find_sites(shown["site"]))) if len(shown) else []
    return {"work": order_summary(tables.orders), "orders": orders, "n_orders": len(tables.orders)}


def _dearest(plan: EquipmentPlan) -> list[dict[str, Any]]:
    """The top for each site, and any others that take a large share. Of those that buy the same, one stands for all."""
    rows: dict[tuple[int, int, str], dict[str, Any]] = {}
    for spend in (each for each in spends(plan) if each.cost >= 1):  # less is mere watts
        what = described(plan, spend.expenses)
        if (key := (len(spend.sites), round(spend.to_protect), what)) in rows:
            rows[key]["n_alike"] += 1
        elif len(rows) < TOP or spend.cost > LARGE_SHARE * plan.cost:
            rows[key] = {"spend": spend, "what": what, "n_alike": 0}
    return list(rows.values())


def _overrules(tables: TablesOf[EquipmentPlan]) -> dict[str, Any]:
    """What the run was told already, which marks add to; and each id as a table has to spell it, where that differs."""
    scenario, network = tables.record.scenario, tables.record.plan.network
    forbidden, required, names = scenario.forbidden, scenario.required, scenario.settings.product_names
    requirements = zip(required.senders.tolist(), required.receivers.tolist(), required.values.tolist(), strict=True)
    links = tables.record.plan.design.links
    return {
        "never": np.column_stack([forbidden.senders, forbidden.receivers])[
            forbidden.senders < forbidden.receivers
        ].tolist(),
        "keep": [[a, b, "" if np.isnan(radio) else names[int(radio)]] for a, b, radio in requirements if a < b],
        "drop": np.flatnonzero(scenario.sites.is_dropped).tolist(),
        "pinned": _pinned_rows(scenario.built, network.ends[links]),
        "cells": {site: cell_text(name) for site, name in enumerate(network.site_ids) if cell_text(name) != name},
    }


def _pinned_rows(built: LinkTable, ends: Ints) -> list[int]:
    """Those that the table of built links pins, which may not be forbidden."""
    pinned = pair_keys(built.senders, built.receivers)[built.values > 0]
    return np.flatnonzero(np.isin(pair_keys(*ends.T), pinned)).tolist()


def _stage_data(plan: EquipmentPlan) -> dict[str, Any] | None:
    if not plan.stages:
        return None
    marks = [{mark.label: np.flatnonzero(mark.sites).tolist() for mark in marks_at(each, plan)} for each in plan.stages]
    return {"of_link": first_stages(plan).tolist(), "marks": marks}


def _sector_data(tables: TablesOf[EquipmentPlan], is_turned: Bools) -> dict[str, Any]:
    """A sector's `ends` are 2·row, plus 1 where it is at the link's `to`."""
    plan, room, buildings = tables.record.plan, room_for_one_more(tables), tables.record.scenario.buildings
    catalogue = plan.network.catalogue
    if buildings is None or room.mast_m is None:
        shaded: list[dict[str, Any]] = [{"sites": sites.tolist()} for sites in room.places]
    else:
        shaded = [{"image": image} for image in roof_images(buildings, room.places)]
    cells = zip(
        sector_ends(plan.network, plan.design),
        sector_cut_offs(plan),
        sector_products(plan.network, plan.design),
        room.places,
        shaded,
        strict=True,
    )
    return {
        "one_more": {"uplink_mbps": room.uplink_mbps, "downlink_mbps": room.downlink_mbps, "mast_m": room.mast_m},
        "cells": [
            {
                "ends": (ends ^ is_turned[ends // 2]).tolist(),
                "lost": np.union1d(*lost).tolist(),
                "clients": [client.name for client in catalogue.partners(product) if isinstance(client, Client)],
                "n_places": len(places),
                **shading,
            }
            for ends, lost, product, places, shading in cells
        ],
    }


def _widest_detours(places: pd.DataFrame, detours: list[Detour | None]) -> list[dict[Any, Any]]:
    """The links, sectors or sites whose failure puts traffic on most other links."""
    places = places.assign(n_taking=np.array([len(detour.arcs) if detour else 0 for detour in detours], np.int64))
    return rows_of(places[places["n_taking"] > 0].nlargest(_WIDEST_DETOURS, "n_taking"))


def _flat(detour: Detour | None, is_turned: Bools) -> list[float] | None:
    """Three numbers for each link: 2·row, plus 1 if it leads towards its `from`; its gain in Mbit/s; and % in use."""
    if detour is None:
        return None
    arcs = detour.arcs ^ is_turned[detour.arcs // 2]
    numbers = np.column_stack([arcs, detour.gained_mbps.round(2), (100 * detour.used_share).round()])
    return [int(number) if number.is_integer() else number for number in numbers.ravel().tolist()]


def _median(values: "pd.Series[float]") -> float:
    return float(values.median()) if values.notna().any() else np.nan


def _middle_row(table: pd.DataFrame, column: str) -> dict[Any, Any] | None:
    """A whole row, since an outage is read with its qualifier."""
    rows = rows_of(table.sort_values(column))
    return rows[len(rows) // 2] if rows else None


def _radio_use(tables: TablesOf[EquipmentPlan]) -> list[dict[str, Any]]:
    catalogue, design = tables.record.plan.network.catalogue, tables.record.plan.design
    rows = []
    for position, radio in enumerate(catalogue.products):
        links = tables.links[(design.at_ends(design.units.product, -1) == position).any(axis=1)]
        rows.append(
            {
                "radio": radio,
                "band": catalogue.band_of(radio) if isinstance(radio, BandProduct) else None,
                "kind": "pair of dishes" if isinstance(radio, Radio) else type(radio).__name__.lower(),
                "units": int((design.units.product == position).sum()),
                "links": len(links),
                "spare": int((links["use"] == "spare").sum()),
                "full_duplex": int((links["duplex"] == "full").sum())
                if isinstance(radio, Radio) and radio.full_duplex
                else np.nan,
                "length_m": _median(links["length_m"]),
                "load_mbps": _median(links["load_mbps"]),
                "most_mbps": links["load_mbps"].max(),
            }
        )
    return rows


def _spectrum_use(tables: TablesOf[EquipmentPlan]) -> list[dict[str, Any]]:
    """For each band, the channels in use of each width."""
    plan, channels = tables.record.plan, channels_in_use(tables.record.plan)
    bands: list[dict[str, Any]] = [
        {"band": band, "used_mhz": total_mhz(occupied_mhz(plan, position)), "links": 0, "widths": {}}
        for position, band in enumerate(plan.network.catalogue.bands)
    ]
    for channel, colour in zip(channels, channel_colours(channels), strict=True):
        use = bands[channel.band]
        use["links"] += len(channel.rows)
        shown = {"number": channel.number, "low_mhz": channel.low_mhz, "links": len(channel.rows), "colour": colour}
        use["widths"].setdefault(channel.width_mhz, []).append(shown)
    return bands


def _fading_links(plan: EquipmentPlan, links: pd.DataFrame) -> pd.DataFrame:
    """Those whose own reflections could fade them past what they ride out on a dry day, the furthest first."""
    spare_db = spare_after_reflections_db(plan)
    links = links.assign(spare_db=spare_db, dry_margin_db=links["own_fade_db"] + spare_db)
    return links[links["spare_db"] < 0].sort_values("spare_db", kind="stable")
