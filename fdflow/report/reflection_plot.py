"""A link's reflections, drawn from above among the buildings and from the side on its profile."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from fdflow.core.arrays import Floats
from fdflow.radio.survey import PathSurvey, Reflection
from fdflow.report.text import one_line
from fdflow.scenario.terrain.walls import reflectors

MOST_SHOWN = 5
_COLOURS = ("#cc79a7", "#e69f00", "#009e73", "#56b4e9", "#7f3b08")
_IN_PLANE_M = 0.5  # a path that keeps this near to the line of sight on the map shows true on the profile


def draw_reflections(above: Axes, side: Axes, survey: PathSurvey, ray_colour: str) -> None:
    """The map is turned so that the link runs from left to right, as the profile does."""
    shown = survey.reflections[:MOST_SHOWN]
    routes_m = [_turned(survey, reflection.route_m) for reflection in shown]
    above.plot([0, survey.run_m], [0, 0], "-o", color=ray_colour, markerfacecolor="black", markeredgewidth=0)
    for number, (reflection, route_m, colour) in enumerate(zip(shown, routes_m, _COLOURS, strict=False), 1):
        style = {"color": colour, "marker": "o", "markersize": 4, "markevery": slice(1, -1), "linewidth": 1.2}
        above.plot(*route_m.T, "--", label=_label(number, reflection), **style)  # type: ignore[arg-type]
        if np.abs(route_m[:, 1]).max() < _IN_PLANE_M:
            side.plot(route_m[:, 0], reflection.route_m[:, 2], "--", **style)  # type: ignore[arg-type]
    for end, name in enumerate(survey.ends.ids):
        place = (end * survey.run_m, 0)
        above.annotate(one_line(name), place, (0, 8), textcoords="offset points", weight="bold", parse_math=False)
    above.margins(0.08)
    above.set_aspect("equal", adjustable="datalim")
    above.set(xlabel="along the link (m)", ylabel="to its left (m)")
    which = f": the {len(shown)} strongest of {len(survey.reflections)}" * (len(shown) < len(survey.reflections))
    above.set_title(f"Its reflections, from above{which}", loc="left")
    _draw_buildings(above, survey, 2 * max(np.abs(np.vstack(routes_m)).max(), survey.run_m))


def _label(number: int, reflection: Reflection) -> str:
    return f"reflection {number}: {reflection.share_db:z.1f} dB".replace("-", "−")


def _turned(survey: PathSurvey, points_m: Floats) -> Floats:
    start, end = survey.ends_m[:, :2] @ (1, 1j)
    places = (points_m[:, :2] @ (1, 1j) - start) * np.exp(-1j * np.angle(end - start))
    return np.column_stack([places.real, places.imag])


def _draw_buildings(axes: Axes, survey: PathSurvey, within_m: float) -> None:
    if (buildings := reflectors(survey.scenario)[0]) is None:
        return
    outlines = buildings.outlines()
    near = np.flatnonzero(shapely.dwithin(outlines, shapely.Point(survey.ends_m[0, :2]), within_m))
    near = near[np.argsort(buildings.top_m[near], kind="stable")]
    shapes = [
        Path.make_compound_path(
            *(Path(_turned(survey, shapely.get_coordinates(ring)), closed=True) for ring in shapely.get_rings(outline))
        )
        for outline in shapely.orient_polygons(outlines[near])
    ]
    # Darker where a building rises above the lower antenna.
    fills = np.where(buildings.top_m[near] > survey.ends_m[:, 2].min(), "#9a9a9a", "#dedede").tolist()
    axes.add_collection(PathCollection(shapes, facecolors=fills, edgecolors="white", lw=0.4, zorder=0), autolim=False)
