"""The plan as a still picture."""

import io
import warnings
from collections import Counter

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import BboxBase
from PIL import Image

from fdflow.report.backdrop import Extent, around, draw_backdrop, shrunk
from fdflow.report.colours import INK, MUTED, PAPER
from fdflow.report.drawing import Drawing, Wedges
from fdflow.report.tables import Tables
from fdflow.report.text import counted, money, one_line
from fdflow.scenario.model import Sites

_WIDTH_IN, _HEADER_IN, _FOOTER_IN, _ROW_IN, _DPI = 10.0, 0.75, 0.5, 0.25, 140
_MAP_HEIGHTS_IN = (5.0, 9.0)
_LONGEST_TITLE, _LONGEST_CREDIT = 60, 120
_MARKERS = {"circle": "o", "square": "s", "diamond": "d", "triangle": "^", "x": "x"}
_DASHES = (0, (2.2, 1.6))
_WEDGE_POINTS = (7.0, 24.0)  # the least and the most radius
_LONGEST_LABEL, _LEGEND_CHARACTERS = 24, 150  # the second is about what one row of the legend holds


class _Backdrop(Artist):
    """Fills a box with an image. `imshow` would resample it in floating point, which takes longer than all the rest."""

    def __init__(self, image: Image.Image, box_px: BboxBase) -> None:
        super().__init__()
        self._image, self._box_px = image, box_px

    def draw(self, renderer: RendererBase) -> None:
        left, bottom, right, top = (round(edge) for edge in self._box_px.extents)
        fitted = self._image.resize((right - left, top - bottom), Image.Resampling.NEAREST).convert("RGBA")
        renderer.draw_image(renderer.new_gc(), left, bottom, np.asarray(fitted)[::-1].copy())


def map_png(tables: Tables) -> bytes:
    """The links over the buildings, in the colours that the report starts with, with figures and credit."""
    record, drawing = tables.record, tables.draw()
    legends = _legend_rows(_site_entries(drawing), _link_entries(drawing))
    footer_in = _FOOTER_IN + _ROW_IN * (len(legends) - 1)
    extent, map_in = _frame(around(record.scenario.sites, 0.04))
    height_in = _HEADER_IN + map_in + footer_in
    figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=_DPI, facecolor="white")
    axes = figure.add_axes((0, footer_in / height_in, 1, map_in / height_in), facecolor=PAPER)
    if image := draw_backdrop(record.scenario, extent, round(2 * _WIDTH_IN * _DPI)):
        axes.add_artist(_Backdrop(shrunk(image, 2), axes.bbox))
    axes.set(xlim=(extent.west_m, extent.east_m), ylim=(extent.south_m, extent.north_m), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    size = float(np.clip((150 / len(tables.sites)) ** 0.35, 0.25, 1))
    m_per_point = extent.width_m / _WIDTH_IN / 72
    _draw_wedges(axes, record.scenario.sites, drawing.wedges, m_per_point)
    _draw_links(axes, drawing, size, m_per_point)
    _draw_sites(axes, record.scenario.sites, drawing, size)
    _draw_legends(figure, legends)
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


def _draw_wedges(axes: Axes, sites: Sites, wedges: Wedges, m_per_point: float) -> None:
    radius_m = np.clip(wedges.radius_m / m_per_point, *_WEDGE_POINTS) * m_per_point * wedges.size
    x_m, y_m, edges_deg = sites.x_m[wedges.site], sites.y_m[wedges.site], wedges.edges_deg
    shapes = [
        Wedge((x_m[at], y_m[at]), radius_m[at], *edges_deg[:, at], fc=wedges.colours[at], ec=PAPER, lw=0.7, alpha=0.8)
        for at in wedges.largest_first
    ]
    axes.add_collection(PatchCollection(shapes, match_original=True, zorder=3))


def _draw_links(axes: Axes, drawing: Drawing, size: float, m_per_point: float) -> None:
    x0, y0, x1, y1 = drawing.strokes
    lines = np.column_stack([x0, y0, x1, y1]).reshape(-1, 2, 2)
    colours = drawing.colouring.link_colours
    for rows, style in ((~drawing.is_spare, "solid"), (drawing.is_spare, _DASHES)):
        shades = np.array(colours)[rows].tolist()
        axes.add_collection(LineCollection(list(lines[rows]), colors=shades, lw=2 * size, ls=style, zorder=2))
    if not drawing.is_one_way:
        return
    start, end = x0 + 1j * y0, x1 + 1j * y1
    arrow = 4.5 * size * m_per_point * np.array([1, -0.8 + 0.75j, -0.8 - 0.75j])
    corners = ((start + end) / 2)[:, None] + np.exp(1j * np.angle(end - start))[:, None] * arrow
    heads = np.stack([corners.real, corners.imag], axis=-1)
    axes.add_collection(PolyCollection(list(heads), facecolors=colours, linewidths=0, zorder=3))


def _draw_sites(axes: Axes, sites: Sites, drawing: Drawing, size: float) -> None:
    for mark in drawing.marks:
        marker, points, edge_points = _MARKERS[mark.shape], 5 * mark.size, mark.size**0.8
        x_m, y_m = sites.x_m[mark.sites], sites.y_m[mark.sites]
        scale = 1 if mark.stands_out else size
        axes.plot(x_m, y_m, marker, ms=points * scale, mfc=mark.fill, mec=mark.edge, mew=edge_points * scale, zorder=4)


def _site_entries(drawing: Drawing) -> list[Line2D]:
    return [
        Line2D(
            [], [], ls="", marker=_MARKERS[mark.shape], ms=5 * mark.size, mfc=mark.fill, mec=mark.edge, label=mark.label
        )
        for mark in drawing.marks
        if mark.sites.any()
    ]


def _link_entries(drawing: Drawing) -> list[Line2D]:
    """A scale is given whole. Of other classes, those that the plan has are given with their number of links."""
    colouring = drawing.colouring
    labels: dict[int, str] = dict(enumerate(colouring.labels))
    if colouring.unit:
        labels[len(labels) - 1] += f" {colouring.unit}"
    else:
        counts = Counter(sorted(colouring.classes.tolist()))
        labels = {each: f"{one_line(labels[each])[:_LONGEST_LABEL]} ({count:,})" for each, count in counts.items()}
    entries = [Line2D([], [], color=colouring.colours[each], lw=3, label=label) for each, label in labels.items()]
    return entries + [Line2D([], [], color=MUTED, lw=2, ls=_DASHES, label="spare")] * bool(drawing.is_spare.any())


def _legend_rows(sites: list[Line2D], links: list[Line2D]) -> list[tuple[list[Line2D], list[Line2D]]]:
    """The entries on the left and on the right of each row."""

    def fits(entries: list[Line2D]) -> bool:
        return sum(len(str(entry.get_label())) + 6 for entry in entries) <= _LEGEND_CHARACTERS

    if fits(sites + links):
        return [(sites, links)]
    rows: list[list[Line2D]] = [[]]
    for entry in links:
        if not fits([*rows[-1], entry]):
            rows.append([])
        rows[-1].append(entry)
    return [(row, []) for row in (*rows, sites)]


def _draw_legends(figure: Figure, rows: list[tuple[list[Line2D], list[Line2D]]]) -> None:
    for place, (left, right) in enumerate(reversed(rows)):
        for entries, is_left in ((left, True), (right, False)):
            if not entries:
                continue
            legend = figure.legend(
                entries,
                [""] * len(entries),
                loc="center left" if is_left else "center right",
                bbox_to_anchor=(
                    0.008 if is_left else 0.992,
                    (_FOOTER_IN / 2 + place * _ROW_IN) / figure.get_figheight(),
                ),
                ncols=len(entries),
                frameon=False,
                fontsize=9,
                labelcolor=INK,
                handlelength=1.2,
                handletextpad=0.5,
                columnspacing=1.2,
            )
            # Set afterwards, since a legend would hide a name that starts with _, and read one with $ as a formula.
            for text, entry in zip(legend.get_texts(), entries, strict=True):
                text.set(text=entry.get_label(), parse_math=False)


def _draw_scale(axes: Axes, extent: Extent) -> None:
    length_m = float(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, extent.width_m)[1])
    axes.plot([0.02, 0.02 + length_m / extent.width_m], [0.02, 0.02], color=INK, lw=1.5, transform=axes.transAxes)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.text(0.02, 0.03, label, color=INK, fontsize=9, transform=axes.transAxes)


def _write_captions(axes: Axes, tables: Tables) -> None:
    plan, settings = tables.record.plan, tables.record.scenario.settings
    n_sites, n_roots = len(tables.sites), int((tables.sites["role"] == "root").sum())
    figures = [
        f"{counted(n_sites, 'site')}, {n_roots:,} of them with fibre",
        *tables.digest.size,
        f"cost {money(plan.cost, settings.cost.currency, 0)}",
        *tables.digest.highlights,
        *([f"{len(plan.unserved):,} unserved"] if plan.unserved else []),
        *([f"{len(plan.exposed):,} exposed"] if plan.exposed else []),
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
