"""A picture of one path from the side: obstacles, ray and Fresnel zone; and under it, its reflections."""

import io
import math
import warnings
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import CLEAR_V, USUAL_K, earth_bulge_m, fresnel_radius_m
from fdflow.radio.survey import PathSurvey
from fdflow.report.reflection_plot import draw_reflections
from fdflow.report.text import one_line
from fdflow.scenario.terrain.sight import CLUTTER_FROM_M

_SAMPLES = 3000
_RAY, _OBSTACLE, _BLOCKING, _RAISED = "#0072b2", "#b9b9b9", "#d55e00", "#009e73"
_CLUTTER = "#7a9a3a"


def profile_png(survey: PathSurvey, title: str, higher_ghz: Sequence[float] = ()) -> bytes:
    """For each higher frequency it adds the line that obstacles must stay under."""
    n_panels = 2 if survey.reflections else 1
    figure = Figure(figsize=(10, 1 + 4 * n_panels), dpi=120, layout="constrained")
    axes, *below = figure.subplots(n_panels, squeeze=False)[:, 0]
    places = np.linspace(0, 1, _SAMPLES)
    if survey.edge is not None:  # a thin wall may stand between two samples
        places = np.union1d(places, np.clip(survey.edge.t + np.array([-1e-6, 1e-6]), 0, 1))
    _draw_path(axes, survey, places, higher_ghz)
    _draw_masts(axes, survey)
    if below:
        draw_reflections(below[0], axes, survey, _RAY)
    axes.set_title(title, loc="left", parse_math=False)
    axes.set(xlabel="distance on the map (m)", ylabel="height, with the earth's bulge (m)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(file, format="png")
    return file.getvalue()


def _draw_path(axes: Axes, survey: PathSurvey, places: Floats, higher_ghz: Sequence[float]) -> None:
    along_m, length_m = places * survey.run_m, max(survey.length_m, 1e-3)
    ray_m = np.interp(places, (0, 1), survey.ends_m[:, 2])
    frequency_ghz = survey.scenario.settings.radio.frequency_ghz
    zone_m = fresnel_radius_m(places * length_m, (1 - places) * length_m, frequency_ghz)
    needed_m = zone_m * -CLEAR_V / math.sqrt(2)
    top_m = survey.tops_m(places) + earth_bulge_m(along_m, survey.run_m - along_m)
    base_m = min(survey.ends.ground_m.min(), (ray_m - zone_m).min(), top_m.min(where=top_m > -np.inf, initial=np.inf))
    top_m = top_m.clip(min=base_m)
    blocks = top_m > ray_m - needed_m
    axes.fill_between(along_m, base_m, top_m, color=_OBSTACLE, linewidth=0, label="obstacles")
    if not survey.is_clear and blocks.any():
        axes.fill_between(along_m, base_m, top_m, where=blocks.tolist(), color=_BLOCKING, lw=0.3, label="in the way")
    _draw_further_tests(axes, survey, along_m, top_m)
    zone = f"first Fresnel zone at {frequency_ghz:g} GHz" if higher_ghz else "first Fresnel zone"
    for radius_m, alpha, label in ((zone_m, 0.15, zone), (needed_m, 0.3, "60 % of it")):
        axes.fill_between(along_m, ray_m - radius_m, ray_m + radius_m, color=_RAY, alpha=alpha, lw=0, label=label)
    for ghz, style in zip(higher_ghz, cycle(("--", ":", "-."))):
        floor_m = ray_m - needed_m * math.sqrt(frequency_ghz / ghz)
        axes.plot(along_m, floor_m, style, color=_RAY, linewidth=0.8, label=f"60 % at {ghz:g} GHz")
    axes.plot(along_m, ray_m, color=_RAY, label="line of sight")
    if (edge := survey.edge) is not None:
        edge_m = edge.t * survey.run_m
        height_m = edge.top_m + float(earth_bulge_m(edge_m, survey.run_m - edge_m))
        axes.plot(edge_m, height_m, "o", color="black", markersize=5, label=f"worst edge, v = {edge.v:.2f}")
    axes.update_datalim([(0, base_m)])
    axes.margins(x=0.03, y=0.12)
    axes.collections[0].sticky_edges.y.append(base_m)


def _draw_further_tests(axes: Axes, survey: PathSurvey, along_m: Floats, top_m: Floats) -> None:
    """The tops as they stand in each further test: under assumed clutter, and at the least k."""
    rest_m = survey.run_m - along_m
    for test in survey.further_edges:
        raised_m = top_m + earth_bulge_m(along_m, rest_m, test.k_factor) - earth_bulge_m(along_m, rest_m)
        raised_m += test.clutter_m * (np.minimum(along_m, rest_m) >= CLUTTER_FROM_M)
        clutter = f"{test.clutter_m:g} m of assumed clutter"
        if test.k_factor == USUAL_K:
            axes.fill_between(along_m, top_m, raised_m, color=_CLUTTER, alpha=0.4, lw=0, label=clutter)
        else:
            colour, name = (_CLUTTER, "clutter") if test.clutter_m else ("dimgrey", "obstacles")
            axes.plot(along_m, raised_m, "--", color=colour, linewidth=1, label=f"{name} at k = {test.k_factor:g}")


def _draw_masts(axes: Axes, survey: PathSurvey) -> None:
    along_m, antennas_m = np.array([0, survey.run_m]), survey.ends_m[:, 2]
    feet_m = np.maximum(survey.tops_m(np.array([0.0, 1.0])), survey.ends.ground_m).clip(max=antennas_m)
    axes.vlines(along_m, feet_m, antennas_m, color="black")
    extra_m = None if survey.is_clear else survey.extra_mast_m(at_sender=True, at_receiver=True)
    if extra_m is not None:
        axes.plot(along_m, antennas_m + extra_m, "--", color=_RAISED, label=f"clear with both {extra_m:.1f} m higher")
        axes.vlines(along_m, antennas_m, antennas_m + extra_m, color=_RAISED)
    for end, side in enumerate(("left", "right")):
        top = (along_m[end], antennas_m[end] + (extra_m or 0))
        name = one_line(survey.ends.ids[end])
        axes.annotate(name, top, (0, 10), textcoords="offset points", ha=side, weight="bold", parse_math=False)
