"""What only the report of the paper's model shows: its drawing, its sections and its script's data."""

from typing import Any

import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats
from fdflow.models.paper.city.network import City
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.verifier import radio_mbps
from fdflow.report.colours import ALERT, INK, NEUTRAL, by_cluster, by_failure, by_load, by_status, distinct_colour
from fdflow.report.drawing import Colouring, Drawing, SiteMark, Strokes
from fdflow.report.interference import DrawnPath, Interferers, Rows, interfering_paths, own_paths, rank_loudest
from fdflow.report.sections import TOP, rows_of
from fdflow.report.tables import TablesOf


def city_of(plan: Plan) -> City:
    assert isinstance(plan.network, City), "a run's plan is on a city"
    return plan.network


def loudest_interferers(plan: Plan) -> Interferers:
    """Where a city has a far field, of those that reach each link through its near field or by reflection."""
    city, links, power_w = plan.network, plan.allocation.links, plan.allocation.power_w

    def heard_w(victims: Rows, sources: Rows) -> Floats:
        gain = city.interference_block(links[victims], links[sources])[:, :, 0]
        return np.asarray(gain * (1.0 * (power_w[victims] > 0) @ power_w[sources].T))

    blocks = city.blocks(city.link_to[links], city.link_from[links])
    return rank_loudest(((victims, sources, heard_w(victims, sources)) for victims, sources in blocks), len(links))


def drawn_paths(plan: Plan, interferers: Interferers) -> list[dict[str, list[DrawnPath]]]:
    """For each row of the allocation, what the map lists and draws."""
    city, links = city_of(plan), plan.allocation.links
    drawn: list[dict[str, list[DrawnPath]]] = [
        {"own": own if is_powered else [], "others": []}
        for own, is_powered in zip(own_paths(city, links), plan.allocation.is_powered, strict=True)
    ]
    rows, ranks = np.nonzero(interferers.rows >= 0)
    sources = interferers.rows[rows, ranks]
    paths = interfering_paths(city, links[rows], links[sources], interferers.received_w[rows, ranks])
    for row, source, path in zip(rows, sources, paths, strict=True):
        drawn[row]["others"].append({"link": int(source), **path})
    return drawn


def draw(tables: TablesOf[Plan]) -> Drawing:
    city = tables.record.plan.network
    wires = np.column_stack([city.link_from, city.link_to])[city.wired_mbps > 0]
    return Drawing(
        strokes=link_strokes(tables),
        is_one_way=True,
        is_spare=np.zeros(len(tables.links), bool),
        wires=np.unique(np.sort(wires, axis=1), axis=0),
        colourings=colourings(tables),
        marks=site_marks(tables),
    )


def link_strokes(tables: TablesOf[Plan]) -> Strokes:
    """Of two opposite links, each takes the half next to its receiver, so that both can be seen and clicked."""
    sites, plan = tables.record.scenario.sites, tables.record.plan
    two_way = np.isin(plan.network.reverse_link[plan.allocation.links], plan.allocation.links)
    x0, y0, x1, y1 = (axis[ends] for ends in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
    return Strokes(np.where(two_way, (x0 + x1) / 2, x0), np.where(two_way, (y0 + y1) / 2, y0), x1, y1)


def site_marks(tables: TablesOf[Plan]) -> list[SiteMark]:
    """The kinds of site that the plan has, in drawing order. The shape gives the role; filled means full duplex."""
    root = tables.record.scenario.sites.is_root
    served, duplex = tables.sites["served"].to_numpy(), tables.sites["full_duplex"].to_numpy()
    marks = [
        SiteMark("site", "circle", 1.0, "white", INK, served & ~root & ~duplex),
        SiteMark("full duplex", "circle", 1.0, INK, INK, served & ~root & duplex),
        SiteMark("root", "square", 1.7, "white", INK, root & ~duplex),
        SiteMark("full-duplex root", "square", 1.7, INK, INK, root & duplex),
        SiteMark("unserved", "x", 1.8, ALERT, ALERT, ~served),
    ]
    return [mark for mark in marks if mark.sites.any()]


def colourings(tables: TablesOf[Plan]) -> dict[str, Colouring]:
    ways = {
        "load": by_load(tables),
        "subchannel": _by_subchannel(tables),
        "cluster": by_cluster(tables),
        "failure": by_failure(tables),
    }
    if tables.record.plan.network.is_built.any():
        ways["status"] = by_status(tables)
    return ways


def _by_subchannel(tables: TablesOf[Plan]) -> Colouring:
    plan = tables.record.plan
    numbers = range(plan.network.n_subchannels)
    return Colouring(
        title="Subchannel",
        caption="The subchannel on which each link has its best SINR",
        labels=(*(str(index + 1) for index in numbers), "wire"),
        colours=(*(distinct_colour(index) for index in numbers), NEUTRAL),
        classes=np.where(plan.allocation.is_powered, plan.sinr.argmax(axis=1), len(numbers)),
    )


def page_context(tables: TablesOf[Plan]) -> dict[str, Any]:
    fades, has_districts = link_fades(tables), getattr(tables.record.plan.network, "near_field_m", None)
    planned = "As first planned" if has_districts else "Planned alone"
    return {
        "clusters_were": f"{planned}, each paying for its own subchannels",
        "in_pairs": tables.record.plan.network.prices.link_pricing == "pair",
        "n_full_duplex": int(tables.sites["full_duplex"].sum()),
        "spectrum": spectrum_use(tables),
        "weakest": rows_of(weakest_links(fades)),
        "n_fading": int((fades["spare_db"] < 0).sum()),
        "n_carrying": len(fades),
    }


def script_data(tables: TablesOf[Plan]) -> dict[str, Any]:
    return {
        "paths": drawn_paths(tables.record.plan, tables.interferers),
        "subchannels": tables.record.plan.network.n_subchannels,
    }


def spectrum_use(tables: TablesOf[Plan]) -> list[dict[str, Any]]:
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


def link_fades(tables: TablesOf[Plan]) -> pd.DataFrame:
    """The links that carry traffic by radio. `survives_db` is the fade that each rides out at the planned powers."""
    links = tables.links.assign(interferer=tables.interferers.rows[:, 0]).dropna(subset="margin_db")
    survives_db = links["margin_db"] + tables.record.scenario.settings.radio.fade_margin_db
    return links.assign(survives_db=survives_db, spare_db=survives_db - links["own_fade_db"])


def weakest_links(fades: pd.DataFrame) -> pd.DataFrame:
    return fades.assign(best_sinr_db=fades.filter(like="sinr_db_").max(axis=1)).nsmallest(TOP, "spare_db")
