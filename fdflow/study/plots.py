"""A study's result as one picture."""

import io
import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdflow.core.arrays import Floats
from fdflow.models.interface import BOUGHT
from fdflow.study.design import SWEEP
from fdflow.study.result import bought_counts, cost_parts
from fdflow.study.tables import label_text

_MOST_LEGEND_LINES = 12
_MOST_BAR_LABELS = 10
_VISIBLE_SHARE = 0.001  # of the cost; a smaller part would be only an entry in the legend


def study_png(result: Mapping[str, xr.Dataset], credit: str, currency: str = "") -> bytes:
    figure = Figure(figsize=(11, 4.5 if SWEEP in result else 8), dpi=120, layout="constrained")
    if SWEEP in result and "exposed" in result[SWEEP]:
        _draw_equipment(figure, result[SWEEP], f"cost ({_plain(currency)})" if currency else "cost")
    elif SWEEP in result:
        for axes, name in zip(figure.subplots(1, 2), ("cost", "subchannels"), strict=True):
            _draw_lines(axes, result[SWEEP], name)
    else:
        _draw_figure_3(figure, result)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_LEGEND_LINES:
            axes.legend(frameon=False, fontsize="small")
    if credit:
        figure.supxlabel(_plain(credit), x=0.99, ha="right", size="x-small", color="grey")
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _draw_equipment(figure: Figure, sweep: xr.Dataset, cost_label: str) -> None:
    """The cost and its parts, then each count that is not zero throughout, or is of a product whose keys are swept."""
    swept = [key for axis in sweep["cost"].dims for key in str(axis).split("+")]
    titles = {name: f"Bought: {name.removeprefix(BOUGHT)}" for name in bought_counts(sweep)}
    products = [f"{key.partition('.')[2]}." for key in swept if key.startswith(("radios.", "sectors.", "clients."))]
    asked = {name for name in titles for key in products if key.startswith(f"{name.removeprefix(BOUGHT)}.")}
    titles |= {"new_roots": "Sites that get fibre", "exposed": "Exposed sites"}
    titles |= {name: title for name, title in (("relays", "Relays"), ("value", "Value served")) if name in sweep}
    counts = [name for name in titles if name in asked or sweep[name].any()]
    n_columns = 2 if len(counts) <= 2 else 3
    n_rows = math.ceil((2 + len(counts)) / n_columns)
    figure.set_size_inches(2 + 4.5 * n_columns, 0.5 + 3.7 * n_rows)
    total, parts, *others = (figure.add_subplot(n_rows, n_columns, place + 1) for place in range(2 + len(counts)))
    _draw_lines(total, sweep, "cost")
    total.set_title("Cost", loc="left")
    _draw_cost_parts(parts, sweep)
    for axes in (total, parts):
        axes.set_ylabel(cost_label)
        axes.yaxis.set_major_formatter("{x:,.10g}")
    for axes, name in zip(others, counts, strict=True):
        _draw_lines(axes, sweep, name)
        axes.set_title(_plain(titles[name]), loc="left")
        axes.set_ylabel(
            "units, or pairs of dishes" if name.startswith(BOUGHT) else "value" if name == "value" else "sites"
        )
        axes.set_ylim(bottom=-0.04 * axes.get_ylim()[1], top=max(1.04 * axes.get_ylim()[1], 1.04))


def _draw_cost_parts(axes: Axes, sweep: xr.Dataset) -> None:
    """Stacked bars along the first axis, at the last value of any other."""
    along, *others = sweep["cost"].dims
    line = _in_order(sweep).isel(dict.fromkeys(others, -1))
    places, bottom = np.arange(line.sizes[along]), np.zeros(line.sizes[along])
    for index, name in enumerate(cost_parts(sweep)):
        if (line[name] > _VISIBLE_SHARE * line["cost"]).any():
            axes.bar(places, line[name].values, 0.6, bottom, color=f"C{index}", label=name.removesuffix("_cost"))
        bottom = bottom + line[name].values
    if line["lower_bound"].notnull().any():
        axes.hlines(line["lower_bound"].values, places - 0.3, places + 0.3, "black", label="proven lower bound")
    step = math.ceil(len(places) / _MOST_BAR_LABELS)
    axes.set_xticks(places[::step], [_plain(label_text(label)) for label in line[along].values.tolist()[::step]])
    axes.set(xlabel=str(along), ylim=(0, 1.35 * bottom.max() or 1))  # with room for the legend
    axes.set_title("Its parts", loc="left")
    axes.set_title(_line_label(line, others), loc="right", size="small")


def _draw_figure_3(figure: Figure, result: Mapping[str, xr.Dataset]) -> None:
    convergence, cost, subchannels, cancellation = figure.subplots(2, 2).flat
    for n_sites in result["size"]["cluster"].values:
        costs = result["size"]["convergence"].sel({"cluster": n_sites, "method": "paper"}).dropna("iteration").values
        convergence.plot(np.arange(1, len(costs) + 1), costs, ".-", label=f"{n_sites} sites")
    convergence.set(xlabel="improving iterate, from the first that meets the demand", ylabel="cost")
    convergence.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes, name in ((cost, "cost"), (subchannels, "subchannels")):
        _draw_lines(axes, result["demand"], name)
        axes.set_xlabel("uplink and downlink demand of each site (Mbit/s)")
    _draw_lines(cancellation, result["cancellation"], "cost")
    cancellation.set_xlabel("self-interference cancellation (dB)")
    titles = ("(a) Convergence of Algorithm 1", "(b) Cost", "(c) Subchannels in use", "(d) Cost against cancellation")
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, loc="left")


def _draw_lines(axes: Axes, experiment: xr.Dataset, name: str) -> None:
    """Along the first axis, with a line for each combination of the others. Crosses mark sites left out."""
    along, *others = experiment[name].dims
    experiment = _in_order(experiment)
    places = _places(axes, experiment[along])
    for index, marker in zip(np.ndindex(*(experiment.sizes[axis] for axis in others)), cycle("os^D")):
        line = experiment.isel(dict(zip(others, index, strict=True)))
        axes.plot(places, line[name].values, marker=marker, fillstyle="none", label=_line_label(line, others))
    for state, mark in (("unserved", "kx"), ("exposed", "k+")):
        if state in experiment and state != name and len((partial := np.nonzero(experiment[state].values))[0]):
            values = experiment[name].values[partial]
            axes.plot(places[partial[0]], values, mark, markersize=11, label=f"leaves sites {state}")
    axes.set(xlabel=str(along), ylabel=name)
    axes.yaxis.set_major_locator(MaxNLocator(integer=name != "cost", min_n_ticks=1))


def _in_order(experiment: xr.Dataset) -> xr.Dataset:
    along = experiment["cost"].dims[0]
    return experiment.sortby(str(along)) if experiment[along].dtype.kind in "if" else experiment


def _line_label(line: xr.Dataset, axes: Sequence[Hashable]) -> str:
    return _plain(", ".join(f"{axis} = {label_text(line[axis].item())}" for axis in axes))


def _places(axes: Axes, labels: xr.DataArray) -> Floats:
    """Finite numbers stand at their values; any other labels are spaced evenly."""
    if labels.dtype.kind in "if" and np.isfinite(labels.values).all():
        return np.asarray(labels.values, float)
    places = np.arange(len(labels), dtype=float)
    axes.set_xticks(places, [_plain(label_text(label)) for label in labels.values.tolist()])
    return places


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
