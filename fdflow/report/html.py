"""report.html: one file that needs no network.

Names reach the page only through Jinja's escaping, or as JSON that page/map.js writes with `textContent`.
"""

import json
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from fdflow.report import sections
from fdflow.report.backdrop import around
from fdflow.report.changes import compare_plans
from fdflow.report.convergence import convergence_plot, stage_earnings
from fdflow.report.digest import by_cause, cautions, cost_parts, pays_only_power
from fdflow.report.drawing import Drawing
from fdflow.report.map_plot import map_plot
from fdflow.report.origin import Origin
from fdflow.report.sections import rows_of
from fdflow.report.tables import Tables, rounded
from fdflow.report.text import counted

_LATER_SCRIPTS = ("labels", "map", "print", "search", "marks", "report")  # after those of the model


def render_report(tables: Tables, origin: Origin | None = None) -> str:
    record, drawing, links, sites = tables.record, tables.draw(), tables.priced_links, tables.sites
    context, data = tables.page_data()
    origin = origin or Origin()
    return (
        _environment(tables.page_package, *tables.page_bases)
        .get_template("model.html")
        .render(
            {"in_pairs": False} | context,
            record=record,
            plan=record.plan,
            digest=tables.digest,
            costs=cost_parts(record.plan),
            pays_only_power=pays_only_power(record.plan),
            settings=record.scenario.settings,
            in_currency=f", {record.scenario.settings.cost.currency}".removesuffix(", "),
            counts=sections.site_counts(tables),
            link_counts={status: int((links["status"] == status).sum()) for status in ("new", "built", "wire")},
            drawing=drawing,
            stages=rows_of(stage_earnings(record)),
            cautions=cautions(record.scenario, tables.digest),
            fragile_links=rows_of(sections.fragile_links(tables)),
            fragile_sites=rows_of(sections.fragile_sites(tables)),
            n_exposed=sections.n_exposed_sites(tables),
            unserved=rows_of(sites[~sites["served"]]),
            causes=by_cause(record.plan, record.plan.unserved),
            earlier_run=origin.earlier_run,
            changes=origin.earlier_plan and compare_plans(origin.earlier_plan, json.loads(record.plan.to_json())),
            exposed=rows_of(sites[sites["id"].isin(record.plan.exposed)]),
            guessed_links=rows_of(links[links["guessed_heights"] != ""]),
            moved_sites=rows_of(sites[sites["moved_m"] > 0]),
            materials=rows_of(tables.materials),
            new_links=rows_of(links[links["status"] == "new"]) if "status" in drawing.colourings else [],
            setting_rows=sections.setting_rows(record.scenario.settings),
            data=_map_data(tables, drawing) | data | {"origin": asdict(origin.command)},
            plots={
                "map": json_item(map_plot(record.scenario, drawing)),
                "convergence": json_item(convergence_plot(record)),
            },
            scripts=_scripts(*tables.page_bases, tables.page_package),
            version=version("fdflow"),
        )
    )


@cache
def _environment(*model_packages: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, "page") for package in (*model_packages, "fdflow.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "counted": counted}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _scripts(*model_packages: str) -> list[str]:
    bokeh = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    shared, own = files("fdflow.report") / "page", [files(package) / "page" / "model.js" for package in model_packages]
    scripts = (shared / "details.js", *own, *(shared / f"{name}.js" for name in _LATER_SCRIPTS))
    return [*bokeh, *(script.read_text("utf-8") for script in scripts)]


def _number(value: float, decimals: int = 0, sign: str = "") -> str:
    return "–" if pd.isna(value) else f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def _map_data(tables: Tables, drawing: Drawing) -> dict[str, Any]:
    """What the page's scripts need. Tables go by column, and links name their ends by position."""
    sites, ways, wedges = tables.record.scenario.sites, drawing.colourings, drawing.wedges
    links = tables.links.assign(**{"from": tables.senders, "to": tables.receivers})
    links = links.drop(columns=links.filter(regex="headroom_db|interferer_|_sector$").columns)
    return {
        "links": _columns(links),
        "sites": _columns(tables.sites.assign(x=sites.x_m, y=sites.y_m)),
        "sectors": _columns(tables.sectors.assign(site=wedges.site, size=wedges.size)),
        "wedge_radius_m": wedges.radius_m,
        "joint": drawing.joint,
        "sketched": tables.record.scenario.paths is not None,
        "fade_margin_db": tables.record.scenario.settings.radio.fade_margin_db,
        "extent": around(sites, 0.04),
        "marks": [
            mark._asdict() | {"sites": np.flatnonzero(mark.sites).tolist(), "stands_out": mark.stands_out}
            for mark in drawing.marks
        ],
        "is_spare": drawing.is_spare.astype(int).tolist(),
        "wires": drawing.wires.tolist(),
        "switched_off": drawing.switched_off.tolist(),
        "colourings": {name: {"colours": way.colours, "classes": way.classes.tolist()} for name, way in ways.items()},
        "failures": [
            {"sites": each.sites.tolist(), "link": each.link_slices.tolist(), "site": each.site_slices.tolist()}
            for each in (tables.failures.uplink, tables.failures.downlink)
        ],
    }


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """By way of pandas' JSON, which turns what is missing into null."""
    return {str(name): json.loads(column.to_json(orient="records")) for name, column in rounded(table).items()}
