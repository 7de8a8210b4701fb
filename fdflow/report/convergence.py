"""How the city's cost fell, as a plot and as what each stage earned."""

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, HoverTool, NumeralTickFormatter
from bokeh.plotting import figure

from fdflow.engine.record import Record
from fdflow.report.colours import ACCENT, MUTED

_GRID = "#e6eaee"


def stage_earnings(record: Record) -> pd.DataFrame:
    """For each stage, in order of first use: its number of steps, the cost and unserved sites that it left, and the
    sum of its changes to the cost. The first state is no change.
    """
    states = record.convergence.assign(change=record.convergence["cost"].astype(float).diff())
    stages = states.groupby("stage", sort=False)
    last = stages[["cost", *_shortfalls(record), "holds"]].last()
    return last.assign(steps=stages.size(), change=stages["change"].sum(min_count=1)).reset_index()


def _shortfalls(record: Record) -> list[str]:
    return [kind for kind in ("unserved", "exposed") if kind in record.convergence]


def convergence_plot(record: Record) -> figure:
    states = record.convergence
    is_whole = states["holds"].to_numpy(bool)
    for kind in _shortfalls(record):
        is_whole = is_whole & (states[kind].to_numpy() <= len(getattr(record.plan, kind)))
    source = ColumnDataSource(
        data={
            "seconds": states["elapsed_s"].to_numpy(float),
            "cost": states["cost"].to_numpy(float),
            "stage": states["stage"].tolist(),
            **{kind: states[kind].tolist() for kind in _shortfalls(record)},
            "fill": np.where(is_whole, ACCENT, "white").tolist(),
        }
    )
    plot = figure(name="convergence", toolbar_location=None, sizing_mode="stretch_both", outline_line_color=None)
    plot.xaxis.axis_label = "seconds since the start"
    plot.yaxis.axis_label = f"cost, {record.scenario.settings.cost.currency}".removesuffix(", ")
    plot.step("seconds", "cost", source=source, mode="after", color=ACCENT, line_width=2)
    dots = plot.scatter("seconds", "cost", source=source, size=7, fill_color="fill", line_color=ACCENT)
    tooltips = [("stage", "@stage"), ("cost", "@cost{0,0.00}"), *((kind, f"@{kind}") for kind in _shortfalls(record))]
    plot.toolbar.tools = [HoverTool(renderers=[dots], tooltips=tooltips)]
    if (bound := record.plan.lower_bound) is not None:
        plot.hspan(y=[bound], line_color=MUTED, line_dash="dashed")
    plot.yaxis.formatter = NumeralTickFormatter(format="0,0.[00]")
    plot.xgrid.visible = False
    plot.ygrid.grid_line_color = _GRID
    plot.axis.axis_line_color = plot.axis.major_tick_line_color = plot.axis.minor_tick_line_color = None
    plot.axis.major_label_text_color = plot.axis.axis_label_text_color = MUTED
    plot.axis.axis_label_text_font_style = "normal"
    return plot
