"""The report's map as a Bokeh plot. page/map.js finds its parts by name and makes it answer to the reader."""

from itertools import pairwise
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.models import BooleanFilter, CDSView, ColumnDataSource, CustomJS, PanTool, Range1d, Toolbar, WheelZoomTool
from bokeh.plotting import figure
from PIL import Image

from fdflow.core.arrays import Floats
from fdflow.physics.obstacles import Buildings
from fdflow.report.backdrop import Extent, around, draw_backdrop, png_url, roof_shades, shade_colours, shrunk
from fdflow.report.colours import ALERT, INK, NEUTRAL, PAPER, ROOM
from fdflow.report.drawing import Drawing, Wedges
from fdflow.scenario.model import Scenario, Sites

_MOST_VECTOR_VERTICES = 30_000
_IMAGE_PX, _FINEST_PX_PER_M, _OVERVIEW_FACTOR = 4200, 2, 3
_HIGHLIGHT = "#ffd43b"
# As in page/report.css:
_DETOUR = "#86e3b5"
_UNDERLAYS = {"stage": "#ffe9a8", "never": "#f7a8a8", "keep": "#a9cdf7"}  # new in a stage, or marked
_PATH_COLOURS = {"own": "#0b7a4b", "others": "#c2188f"}


def map_plot(scenario: Scenario, drawing: Drawing) -> figure:
    view = around(scenario.sites, 0.04)
    zoom = WheelZoomTool(zoom_on_axis=False, speed=0.002)
    plot = figure(
        name="map",
        x_range=Range1d(start=view.west_m, end=view.east_m),
        y_range=Range1d(start=view.south_m, end=view.north_m),
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border=0,
        outline_line_color=None,
        background_fill_color=PAPER,
        lod_threshold=None,
    )
    plot.toolbar = Toolbar(tools=[PanTool(), zoom], active_scroll=zoom)
    plot.axis.visible = plot.grid.visible = False
    _add_backdrop(plot, scenario)
    if len(drawing.wedges.site):
        _add_room(plot)
    _add_links(plot, scenario.sites, drawing)
    if len(drawing.wedges.site):
        _add_wedges(plot, scenario.sites, drawing.wedges)
    _add_paths(plot)
    _add_sites(plot, drawing)
    # Bokeh takes a quick second click anywhere for a double tap, and a slow click for a press.
    for event in ("tap", "doubletap", "press"):
        plot.js_on_event(event, _announce("tap"))
    for event in ("mousemove", "mouseleave"):
        plot.js_on_event(event, _announce(event))
    for axis_range in (plot.x_range, plot.y_range):
        axis_range.js_on_change("end", _announce("moved"))
    for size in ("inner_width", "inner_height"):
        plot.js_on_change(size, _announce("resized"))
    return plot


def _announce(event: str) -> CustomJS:
    return CustomJS(code=f'document.dispatchEvent(new CustomEvent("map:{event}", {{detail: cb_obj}}))', module=False)


def _source(name: str, **columns: Any) -> ColumnDataSource:
    return ColumnDataSource(name=name, data=columns)


def _compact(values: Floats) -> Floats:
    return values.astype(np.float32)


def _add_backdrop(plot: figure, scenario: Scenario) -> None:
    """Many buildings become two images: a small one for the whole city, and a sharp one for a district."""
    buildings = scenario.buildings
    if buildings is not None and scenario.surface is None and len(buildings.xy_m) <= _MOST_VECTOR_VERTICES:
        _add_outlines(plot, buildings)
        return
    extent = around(scenario.sites, 0.12)
    longest_px = min(_IMAGE_PX, round(_FINEST_PX_PER_M * max(extent.width_m, extent.height_m)))
    if image := draw_backdrop(scenario, extent, longest_px):
        overview = shrunk(image, _OVERVIEW_FACTOR)
        _add_image(plot, "overview", overview, extent)
        _add_image(plot, "district", image, extent)


def _add_image(plot: figure, name: str, image: Image.Image, extent: Extent) -> None:
    source = _source(f"{name} image", url=[png_url(image)])
    layer = plot.image_url(
        url="url",
        x=extent.west_m,
        y=extent.north_m,
        w=extent.width_m,
        h=extent.height_m,
        source=source,
        name=name,
    )
    layer.tags = [extent.width_m / image.width]  # metres per pixel


def _add_outlines(plot: figure, buildings: Buildings) -> None:
    spans = list(pairwise(buildings.building_offsets.tolist()))
    lowest_first = np.argsort(buildings.top_m, kind="stable").tolist()

    def polygons(axis: int) -> list[list[list[list[float]]]]:
        values = buildings.xy_m[:, axis].round(1).tolist()
        rings = [values[start : stop - 1] for start, stop in pairwise(buildings.ring_offsets.tolist())]
        return [[rings[slice(*spans[building])]] for building in lowest_first]

    fills = [f"#{colour.tobytes().hex()}" for colour in shade_colours()[roof_shades(buildings)[lowest_first]]]
    source = _source("buildings", xs=polygons(0), ys=polygons(1), fill=fills)
    plot.multi_polygons(xs="xs", ys="ys", fill_color="fill", line_color=PAPER, line_width=0.5, source=source)


def _add_room(plot: figure) -> None:
    """Where a sector could serve one more client. It is empty until one is chosen."""
    roofs = _source("room on roofs", url=[], x=[], y=[], w=[], h=[])
    plot.image_url("url", "x", "y", "w", "h", source=roofs, global_alpha=0.8)
    plot.scatter("x", "y", source=_source("room at sites", x=[], y=[]), size=20, color=ROOM)


def _add_wedges(plot: figure, sites: Sites, wedges: Wedges) -> None:
    order = wedges.largest_first
    columns = {
        "x": sites.x_m[wedges.site[order]],
        "y": sites.y_m[wedges.site[order]],
        "radius": np.zeros(len(order)),
        **dict(zip(("start", "end"), np.radians(wedges.edges_deg[:, order]), strict=True)),
        "colour": [wedges.colours[sector] for sector in order],
        "alpha": np.zeros(len(order)),
        "sector": order,
    }
    shape, chosen = ("x", "y", "radius", "start", "end"), _source("chosen wedge", **{name: [] for name in columns})
    plot.wedge(*shape, source=chosen, color="colour", fill_alpha=0.08, line_width=1.5)
    links = _source("chosen links", x0=[], y0=[], x1=[], y1=[], colour=[])
    plot.segment("x0", "y0", "x1", "y1", source=links, color="colour", line_width=2.5)
    source = _source("wedges", **columns)
    plot.wedge(*shape, source=source, radius_units="screen", fill_color="colour", alpha="alpha", line_color=PAPER)


def _add_links(plot: figure, sites: Sites, drawing: Drawing) -> None:
    ends = [axis[end] for end in drawing.wires.T for axis in (sites.x_m, sites.y_m)]
    plot.segment(*ends, color=NEUTRAL, line_alpha=0.45, line_width=7, line_dash="dotted")
    ends = [axis[end] for end in drawing.switched_off.T for axis in (sites.x_m, sites.y_m)]
    plot.segment(*ends, color=ALERT, line_width=1.5, line_dash="dotted", name="switched off")

    for name, colour in _UNDERLAYS.items():
        strokes = _source(f"{name} links", x0=[], y0=[], x1=[], y1=[])
        plot.segment("x0", "y0", "x1", "y1", source=strokes, color=colour, line_width=9, line_cap="round")
    chosen = _source("chosen link", x0=[], y0=[], x1=[], y1=[])
    plot.segment("x0", "y0", "x1", "y1", source=chosen, color=_HIGHLIGHT, line_width=12, line_cap="round")
    detour = _source("detour", x0=[], y0=[], x1=[], y1=[], x=[], y=[], angle=[])
    plot.segment("x0", "y0", "x1", "y1", source=detour, color=_DETOUR, line_width=12, line_cap="round")

    x0, y0, x1, y1 = map(_compact, drawing.strokes)
    links = _source(
        "links",
        x0=x0,
        y0=y0,
        x1=x1,
        y1=y1,
        x=(x0 + x1) / 2,
        y=(y0 + y1) / 2,
        angle=np.arctan2(x0 - x1, y1 - y0),  # a triangle points north until it is turned
        colour=drawing.colouring.link_colours,
    )
    lines = plot.segment("x0", "y0", "x1", "y1", source=links, color="colour", name="lines")
    if drawing.is_spare.any():
        spare = plot.segment("x0", "y0", "x1", "y1", source=links, color="colour", name="spare lines")
        spare.glyph.line_dash = [5, 4]  # as an argument, Bokeh 3.6 takes a list for a column
        spare.view = CDSView(filter=BooleanFilter(booleans=drawing.is_spare.tolist()))
        lines.view = CDSView(filter=~spare.view.filter)
    arrows: dict[str, Any] = {"marker": "triangle", "angle": "angle", "line_color": None}
    if drawing.is_one_way:
        plot.scatter("x", "y", source=links, color="colour", name="arrows", **arrows)
    plot.scatter("x", "y", source=detour, color=INK, size=11, **arrows)


def _add_paths(plot: figure) -> None:
    """Empty until a link is chosen."""
    for kind, colour in _PATH_COLOURS.items():
        paths, bounces = _source(f"{kind} paths", xs=[], ys=[]), _source(f"{kind} bounces", x=[], y=[])
        plot.multi_line("xs", "ys", source=paths, color=colour, line_width=2, line_dash="dashed")
        plot.scatter("x", "y", source=bounces, marker="diamond", size=11, color=colour, line_color=PAPER)


def _add_sites(plot: figure, drawing: Drawing) -> None:
    """The script puts each site among the marks of its kind, which can differ from stage to stage."""
    plot.scatter("x", "y", source=_source("chosen site", x=[], y=[]), size=26, color=_HIGHLIGHT)
    plot.scatter("x", "y", source=_source("marked sites", x=[], y=[]), size=22, color=_UNDERLAYS["never"])
    cut_off = _source("cut off", x=[], y=[])
    plot.scatter("x", "y", source=cut_off, color=ALERT, fill_alpha=0.2, line_width=1.5, name="cut-off rings")
    for mark in drawing.marks:
        plot.scatter(
            "x",
            "y",
            source=_source(f"{mark.label} sites", x=[], y=[]),
            marker=mark.shape,
            fill_color=mark.fill,
            line_color=mark.edge,
            name=f"{mark.label} marks",
        )
    plot.text(
        "x",
        "y",
        text="text",
        source=_source("labels", x=[], y=[], text=[], dx=[], dy=[]),
        x_offset="dx",
        y_offset="dy",
        text_font=value("sans-serif"),
        text_baseline="middle",
        text_font_size="12px",
        text_color=INK,
    )
