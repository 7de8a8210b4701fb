"""report.html: one file that needs no network.

Names reach the page only through Jinja's escaping, or as JSON that page/map.js writes with `textContent`.
"""

import json
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import pandas as pd
from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import Environment, PackageLoader, StrictUndefined

from fdflow.city.run.record import RunRecord
from fdflow.report import sections
from fdflow.report.backdrop import around
from fdflow.report.cautions import cautions
from fdflow.report.colours import Colouring, colourings
from fdflow.report.convergence import convergence_plot, stage_earnings
from fdflow.report.interference import drawn_paths
from fdflow.report.map_plot import map_plot
from fdflow.report.marks import site_marks
from fdflow.report.sections import rows_of
from fdflow.report.tables import PlanTables, rounded, tabulate
from fdflow.report.text import counted


def render_report(record: RunRecord) -> str:
    tables = tabulate(record)
    ways, links, sites = colourings(tables), sections.priced_links(tables), tables.sites
    fades = sections.link_fades(tables)
    template = _environment().get_template("report.html")
    return template.render(
        record=record,
        plan=record.plan,
        settings=record.scenario.settings,
        counts=sections.site_counts(tables),
        in_pairs=record.plan.network.prices.link_pricing == "pair",
        link_counts={status: int((links["status"] == status).sum()) for status in ("new", "built", "wire")},
        colourings=ways,
        marks=site_marks(tables),
        stages=rows_of(stage_earnings(record)),
        spectrum=sections.spectrum_use(tables),
        cautions=cautions(record.scenario),
        weakest=rows_of(sections.weakest_links(fades)),
        n_fading=int((fades["spare_db"] < 0).sum()),
        n_carrying=len(fades),
        fragile_links=rows_of(sections.fragile_links(tables)),
        fragile_sites=rows_of(sections.fragile_sites(tables)),
        n_exposed=sections.n_exposed_sites(tables),
        unserved=rows_of(sites[~sites["served"]]),
        guessed_links=rows_of(links[links["guessed_heights"] != ""]),
        moved_sites=rows_of(sites[sites["moved_m"] > 0]),
        materials=rows_of(tables.materials),
        new_links=rows_of(links[links["status"] == "new"]) if "status" in ways else [],
        setting_rows=sections.setting_rows(record.scenario.settings),
        data=_map_data(tables, ways),
        plots={"map": json_item(map_plot(tables)), "convergence": json_item(convergence_plot(record))},
        scripts=_scripts(),
        version=version("fdflow"),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fdflow.report", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "counted": counted}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _scripts() -> list[str]:
    bokeh = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    folder = files("fdflow.report") / "page"
    return [*bokeh, *((folder / name).read_text("utf-8") for name in ("details.js", "map.js", "report.js"))]


def _number(value: float, decimals: int = 0, sign: str = "") -> str:
    return "–" if pd.isna(value) else f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def _map_data(tables: PlanTables, ways: dict[str, Colouring]) -> dict[str, Any]:
    """What the page's scripts need. Tables go by column, and links name their ends by position."""
    sites, network = tables.record.scenario.sites, tables.record.plan.network
    links = tables.links.assign(**{"from": tables.senders, "to": tables.receivers})
    links = links.drop(columns=["headroom_db", *links.filter(like="interferer_")])
    return {
        "links": _columns(links),
        "sites": _columns(tables.sites.assign(x=sites.x_m, y=sites.y_m)),
        "paths": drawn_paths(tables.record.plan, tables.interferers),
        "sketched": tables.record.scenario.paths is not None,
        "fade_margin_db": tables.record.scenario.settings.radio.fade_margin_db,
        "subchannels": network.n_subchannels,
        "extent": around(sites, 0.04),
        "marks": [{"label": mark.label, "size": mark.size, "shape": mark.shape} for mark in site_marks(tables)],
        "colourings": {name: {"colours": way.colours, "classes": way.classes.tolist()} for name, way in ways.items()},
        "failures": [
            {"sites": each.sites.tolist(), "link": each.link_slices.tolist(), "site": each.site_slices.tolist()}
            for each in (tables.failures.uplink, tables.failures.downlink)
        ],
    }


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """By way of pandas' JSON, which turns what is missing into null."""
    return {str(name): json.loads(column.to_json(orient="records")) for name, column in rounded(table).items()}
