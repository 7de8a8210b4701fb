"""A study's result as one picture."""

import io
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdflow.model.arrays import Floats
from fdflow.study.design import SWEEP
from fdflow.study.tables import label_text

_MOST_LEGEND_LINES = 12


def study_png(result: Mapping[str, xr.Dataset], credit: str) -> bytes:
    figure = Figure(figsize=(11, 4.5 if SWEEP in result else 8), dpi=120, layout="constrained")
    if SWEEP in result:
        for axes, name in zip(figure.subplots(1, 2), ("cost", "subchannels"), strict=True):
            _draw_lines(axes, result[SWEEP], name)
    else:
        _draw_figure_3(figure, result)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_LEGEND_LINES:
            axes.legend(frameon=False, fontsize="small")
    if credit:
        figure.supxlabel(_plain(credit), x=0.99, ha="right", size="x-small", color="grey")
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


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
    """Along the first axis, with a line for each combination of the others. A cross marks unserved sites."""
    along, *others = experiment[name].dims
    if experiment[along].dtype.kind in "if":
        experiment = experiment.sortby(str(along))
    places = _places(axes, experiment[along])
    for index, marker in zip(np.ndindex(*(experiment.sizes[axis] for axis in others)), cycle("os^D")):
        line = experiment.isel(dict(zip(others, index, strict=True)))
        label = ", ".join(f"{axis} = {label_text(line[axis].item())}" for axis in others)
        axes.plot(places, line[name].values, marker=marker, fillstyle="none", label=_plain(label))
    partial = np.nonzero(experiment["unserved"].values)
    if len(partial[0]):
        values = experiment[name].values[partial]
        axes.plot(places[partial[0]], values, "kx", markersize=11, label="leaves sites unserved")
    axes.set(xlabel=str(along), ylabel=name)
    axes.yaxis.set_major_locator(MaxNLocator(integer=name == "subchannels", min_n_ticks=1))


def _places(axes: Axes, labels: xr.DataArray) -> Floats:
    """Finite numbers stand at their values; any other labels are spaced evenly."""
    if labels.dtype.kind in "if" and np.isfinite(labels.values).all():
        return np.asarray(labels.values, float)
    places = np.arange(len(labels), dtype=float)
    axes.set_xticks(places, [_plain(label_text(label)) for label in labels.values.tolist()])
    return places


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
