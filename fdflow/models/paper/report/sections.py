"""What only the report of the paper's model says, and what its page's script needs."""

from typing import Any

import pandas as pd

from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report.interference import drawn_paths
from fdflow.models.paper.verifier import radio_mbps
from fdflow.report.colours import distinct_colour
from fdflow.report.sections import TOP, rows_of
from fdflow.report.tables import TablesOf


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
