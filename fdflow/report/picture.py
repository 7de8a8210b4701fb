"""The plan as a still picture."""

import io
import warnings

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdflow.city.run.record import RunRecord
from fdflow.report.backdrop import Extent, around, draw_backdrop, shrunk
from fdflow.report.colours import INK, MUTED, PAPER, Colouring, by_load
from fdflow.report.marks import link_strokes, site_marks
from fdflow.report.tables import PlanTables, tabulate
from fdflow.report.text import counted, one_line

_WIDTH_IN, _HEADER_IN, _FOOTER_IN, _DPI = 10.0, 0.75, 0.5, 140
_MAP_HEIGHTS_IN = (5.0, 9.0)
_LONGEST_TITLE, _LONGEST_CREDIT = 60, 120
_MARKERS = {"circle": "o", "square": "s", "x": "x"}


def map_png(record: RunRecord) -> bytes:
    """The links coloured by load over the buildings, with the plan's figures and the data's credit."""
    tables = tabulate(record)
    colouring = by_load(tables)
    extent, map_in = _frame(around(record.scenario.sites, 0.04))
    height_in = _HEADER_IN + map_in + _FOOTER_IN
    figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=_DPI, facecolor="white")
    axes = figure.add_axes((0, _FOOTER_IN / height_in, 1, map_in / height_in), facecolor=PAPER)
    if image := draw_backdrop(record.scenario, extent, round(2 * _WIDTH_IN * _DPI)):
        box = (extent.west_m, extent.east_m, extent.south_m, extent.north_m)
        axes.imshow(shrunk(image, 2).convert("RGB"), extent=box, aspect="auto", interpolation="nearest")
    axes.set(xlim=(extent.west_m, extent.east_m), ylim=(extent.south_m, extent.north_m), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    size = float(np.clip((150 / len(tables.sites)) ** 0.35, 0.25, 1))
    _draw_links(axes, tables, colouring, size, extent.width_m / _WIDTH_IN / 72)
    _draw_legends(axes, colouring, _draw_sites(axes, tables, size))
    _draw_scale(axes, extent)
    _write_captions(axes, tables)
    return _encode(figure)


def _frame(sites: Extent) -> tuple[Extent, float]:
    """The extent widened to the picture's shape, and the map's height in inches."""
    map_in = float(np.clip(_WIDTH_IN * sites.height_m / sites.width_m, *_MAP_HEIGHTS_IN))
    m_per_in = max(sites.width_m / _WIDTH_IN, sites.height_m / map_in)
    wider_m, higher_m = (m_per_in * _WIDTH_IN - sites.width_m) / 2, (m_per_in * map_in - sites.height_m) / 2
    west_m, south_m, east_m, north_m = sites
    return Extent(west_m - wider_m, south_m - higher_m, east_m + wider_m, north_m + higher_m), map_in


def _draw_links(axes: Axes, tables: PlanTables, colouring: Colouring, size: float, m_per_point: float) -> None:
    x0, y0, x1, y1 = link_strokes(tables)
    lines = np.column_stack([x0, y0, x1, y1]).reshape(-1, 2, 2)
    colours = colouring.link_colours
    axes.add_collection(LineCollection(list(lines), colors=colours, linewidths=2 * size, zorder=2))
    start, end = x0 + 1j * y0, x1 + 1j * y1
    arrow = 4.5 * size * m_per_point * np.array([1, -0.8 + 0.75j, -0.8 - 0.75j])
    corners = ((start + end) / 2)[:, None] + np.exp(1j * np.angle(end - start))[:, None] * arrow
    heads = np.stack([corners.real, corners.imag], axis=-1)
    axes.add_collection(PolyCollection(list(heads), facecolors=colours, linewidths=0, zorder=3))


def _draw_sites(axes: Axes, tables: PlanTables, size: float) -> list[Artist]:
    """Returns a legend entry for each kind of site that there is."""
    sites = tables.record.scenario.sites
    entries: list[Artist] = []
    for mark in site_marks(tables):
        marker, points, edge_points = _MARKERS[mark.shape], 5 * mark.size, mark.size**0.8
        x_m, y_m = sites.x_m[mark.sites], sites.y_m[mark.sites]
        scale = 1 if mark.shape == "x" else size  # an unserved site must stand out in a city of any size
        axes.plot(x_m, y_m, marker, ms=points * scale, mfc=mark.fill, mec=mark.edge, mew=edge_points * scale, zorder=4)
        entries.append(Line2D([], [], ls="", marker=marker, ms=points, mfc=mark.fill, mec=mark.edge, label=mark.label))
    return entries


def _draw_legends(axes: Axes, colouring: Colouring, site_entries: list[Artist]) -> None:
    loads: list[Artist] = [
        Line2D([], [], color=colour, linewidth=3, label=label)
        for label, colour in zip(colouring.labels, colouring.colours, strict=True)
    ]
    loads[-1].set_label(f"{colouring.labels[-1]} Mbit/s")
    for entries, is_left in ((site_entries, True), (loads, False)):
        axes.figure.legend(
            handles=entries,
            loc="center left" if is_left else "center right",
            bbox_to_anchor=(0.008 if is_left else 0.992, axes.get_position().y0 / 2),
            ncols=len(entries),
            frameon=False,
            fontsize=9,
            labelcolor=INK,
            handlelength=1.2,
            handletextpad=0.5,
            columnspacing=1.2,
        )


def _draw_scale(axes: Axes, extent: Extent) -> None:
    length_m = float(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, extent.width_m)[1])
    axes.plot([0.02, 0.02 + length_m / extent.width_m], [0.02, 0.02], color=INK, lw=1.5, transform=axes.transAxes)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.text(0.02, 0.03, label, color=INK, fontsize=9, transform=axes.transAxes)


def _write_captions(axes: Axes, tables: PlanTables) -> None:
    plan, settings = tables.record.plan, tables.record.scenario.settings
    n_sites, n_roots = len(tables.sites), int(plan.network.is_root.sum())
    figures = [
        f"{counted(n_sites, 'site')}, {n_roots:,} of them with fibre",
        counted(int(plan.allocation.is_powered.sum()), "link"),
        counted(plan.n_subchannels, "subchannel"),
        f"cost {plan.cost:,.0f}",
        *([f"{len(plan.unserved):,} unserved"] if plan.unserved else []),
    ]
    for text, corner, offset, style in (
        (settings.name[:_LONGEST_TITLE], (0, 1), (14, 28), {"size": 16, "weight": "bold", "color": INK}),
        ("  ·  ".join(figures), (0, 1), (14, 11), {"size": 10, "color": MUTED}),
        (settings.credit[:_LONGEST_CREDIT], (1, 0), (-8, 8), {"size": 8, "color": MUTED, "ha": "right"}),
    ):
        label = axes.annotate(one_line(text), corner, offset, "axes fraction", "offset points", parse_math=False)
        label.update(style)


def _encode(figure: Figure) -> bytes:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(png, format="png", metadata={"Software": None})
    return png.getvalue()
