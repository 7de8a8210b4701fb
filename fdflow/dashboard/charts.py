"""A scenario's history as Bokeh charts, one bar for each run that has ended."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure

from fdflow.dashboard.runs import MAX_STAGES, Run
from fdflow.dashboard.wording import amount, count, duration, moment, percent

_PART_COLOURS = {
    "links": "#7fb0e0",
    "radios": "#4f8fd0",
    "fibre": "#8e5bb5",
    "sites": "#c9b458",
    "relays": "#d9a3b8",
    "spectrum": "#3cb9b0",
    "power": "#ee7f12",
}
_STAGE_COLOURS = ("#9fb3c8", "#3c9d9b", "#2f6fb3", "#e8a33d", "#8e5bb5", "#7cb86a", "#d9776b", "#56657a")
_INK, _MUTED, _GRID, _BAD = "#1c2733", "#5d6b7a", "#e9edf1", "#c23b33"
_FEWEST_SLOTS = 8  # so that one run is a bar and not a wall
_MOST_LABELLED_BARS = 10
_MOST_SPACED_BARS = 120


def part_colours(runs: Sequence[Run]) -> dict[str, str]:
    """The parts that the costs of these runs have."""
    parts = {part for run in runs for part in run.cost_parts} or {"links", "spectrum", "power"}
    return {part: colour for part, colour in _PART_COLOURS.items() if part in parts}


def stage_colours(runs: Sequence[Run]) -> dict[str, str]:
    """In the order of the newest run's stages."""
    newest_first = sorted(runs, key=lambda run: (run.has_plan, run.started_at), reverse=True)
    stages = list(dict.fromkeys(stage for run in newest_first for stage in run.stage_seconds))[:MAX_STAGES]
    return {stage: _STAGE_COLOURS[place % len(_STAGE_COLOURS)] for place, stage in enumerate(stages)}


def history_charts(runs: Sequence[Run], core_hour_price: float) -> dict[str, Any]:
    """Items for `Bokeh.embed.embed_item`, by the chart's name. `runs` is oldest first, and not empty."""
    charts = {
        "cost": _cost_chart(runs),
        "gap": _bar_chart(runs, {"gap": _plan_values(runs, "gap")}, ["#3c9d9b"], percent, "0.[0] %", 0.01),
        "unserved": _shortfall_chart(runs),
        "stages": _stage_chart(runs),
        "compute": _bar_chart(
            runs, {"cost": [run.core_hours * core_hour_price for run in runs]}, ["#56657a"], amount, "0,0.[00000]"
        ),
    }
    if any(run.states("value") for run in runs):
        charts["value"] = _value_chart(runs)
    return {name: json_item(chart) for name, chart in charts.items()}


def _plan_values(runs: Sequence[Run], field: str) -> list[float | None]:
    return [getattr(run.plan, field, None) for run in runs]


def chart_currency(runs: Sequence[Run]) -> str:
    """That of the latest plan. One axis cannot hold another, nor sums that name none."""
    return next((run.currency for run in reversed(runs) if run.has_plan), "")


def in_other_currency(runs: Sequence[Run]) -> list[Run]:
    currency = chart_currency(runs)
    return [run for run in runs if run.has_plan and run.currency != currency]


def _money(runs: Sequence[Run], sums: Sequence[float | None]) -> list[float | None]:
    currency = chart_currency(runs)
    return [money if run.currency == currency else None for run, money in zip(runs, sums, strict=True)]


def shortfall_colours(runs: Sequence[Run]) -> dict[str, str]:
    return {"unserved": "#d9776b"} | ({"exposed": "#e8a33d"} if any(run.states("exposed") for run in runs) else {})


def _shortfall_chart(runs: Sequence[Run]) -> figure:
    colours = shortfall_colours(runs)
    sites = {kind: _plan_values(runs, kind) for kind in colours}
    return _bar_chart(runs, sites, list(colours.values()), count, "0,0", 4)


def _cost_chart(runs: Sequence[Run]) -> figure:
    colours = part_colours(runs)
    parts = {part: _money(runs, [run.cost_parts.get(part) for run in runs]) for part in colours}
    fields = {"total": "cost", "lower bound": "lower_bound"}
    fields |= {"budget": "budget"} if any(run.states("budget") for run in runs) else {}
    notes = {title: _money(runs, _plan_values(runs, field)) for title, field in fields.items()}
    chart = _bar_chart(runs, parts, list(colours.values()), amount, "0,0.[00]", notes=notes)
    _mark_bounds(chart, runs, notes["lower bound"])
    if len(runs) <= _MOST_LABELLED_BARS:
        _label_totals(chart, notes["total"])
    planless = [place for place, run in enumerate(runs) if not run.has_plan]
    chart.scatter(planless, [0.0] * len(planless), marker="triangle", size=14, color=_BAD, level="overlay")
    return chart


def _value_chart(runs: Sequence[Run]) -> figure:
    values, bounds = (_money(runs, _plan_values(runs, field)) for field in ("value", "value_bound"))
    top = max(bound or 0.0 for bound in bounds)
    chart = _bar_chart(runs, {"value served": values}, ["#7cb86a"], amount, "0,0.[00]", top, {"bound": bounds})
    _mark_bounds(chart, runs, bounds)
    return chart


def _mark_bounds(chart: figure, runs: Sequence[Run], bounds: Sequence[float | None]) -> None:
    bounded = [(place, bound) for place, bound in enumerate(bounds) if bound is not None]
    half, levels = _bar_width(runs) / 2, [bound for _, bound in bounded]
    lefts, rights = [place - half for place, _ in bounded], [place + half for place, _ in bounded]
    chart.segment(lefts, levels, rights, levels, color=_INK, line_width=1.5)


def _label_totals(chart: figure, totals: Sequence[float | None]) -> None:
    """A night's change is too small a part of a bar to be seen."""
    known = {place: total for place, total in enumerate(totals) if total is not None}
    texts = [count(total) for total in known.values()]
    chart.text(
        list(known), list(known.values()), texts, color=_INK, text_font_size="10px", text_align="center", y_offset=-2
    )


def _stage_chart(runs: Sequence[Run]) -> figure:
    colours, seconds = stage_colours(runs), [run.stage_seconds for run in runs]
    stages = {stage: [stage_seconds.get(stage) for stage_seconds in seconds] for stage in colours}
    return _bar_chart(runs, stages, list(colours.values()), duration, "0,0.[0]")


def _bar_chart(
    runs: Sequence[Run],
    layers: dict[str, list[float | None]],
    colours: list[str],
    show: Callable[[float | None], str],
    tick_format: str,
    least_top: float = 0.0,
    notes: dict[str, list[float | None]] | None = None,
) -> figure:
    """Stacks `layers`; `notes` are further figures for the tooltip."""
    heights = {f"layer{place}": [value or 0.0 for value in values] for place, values in enumerate(layers.values())}
    top = 1.1 * max([least_top, *map(sum, zip(*heights.values(), strict=True))]) or 1.0
    told = layers | (notes or {})
    texts = {f"text{place}": [show(value) for value in values] for place, values in enumerate(told.values())}
    columns: dict[str, Any] = {
        "place": list(range(len(runs))),
        "run": [run.name for run in runs],
        "started": [f"{moment(run.started_at)} UTC, {run.state}" for run in runs],
    }
    source = models.ColumnDataSource(columns | heights | texts, name="runs")
    chart = _empty_chart(runs, top, tick_format)
    if layers:
        # Outlines close the seams between bars that touch; a bar of no height must not get one.
        bars = chart.vbar_stack(list(heights), x="place", width=_bar_width(runs), color=colours, source=source)
        for bar, values in zip(bars, heights.values(), strict=True):
            bar.glyph.line_width = 0.7 if len(runs) > _MOST_SPACED_BARS else 0
            bar.view = models.CDSView(filter=models.BooleanFilter(booleans=[value > 0 for value in values]))
    # The whole column answers to the pointer, even where its bar has no height.
    column = chart.vbar(x="place", top=top, width=1, source=source, fill_alpha=0, line_color=None)
    column.hover_glyph = column.glyph.clone(fill_color=_INK, fill_alpha=0.08)
    rows = [("run", "@run"), ("started", "@started"), *zip(told, (f"@{text}" for text in texts), strict=True)]
    chart.add_tools(models.HoverTool(renderers=[column], tooltips=rows, point_policy="follow_mouse"))
    return chart


def _bar_width(runs: Sequence[Run]) -> float:
    return 0.76 if len(runs) <= _MOST_SPACED_BARS else 1.0


def _empty_chart(runs: Sequence[Run], top: float, tick_format: str) -> figure:
    chart = figure(
        sizing_mode="stretch_both",
        x_range=models.Range1d(start=-0.6, end=max(len(runs), _FEWEST_SLOTS) - 0.4),
        y_range=models.Range1d(start=0, end=top),
        toolbar_location=None,
        outline_line_color=None,
        min_border_right=16,
    )
    chart.toolbar.tools = []  # dragging a chart must scroll the page
    step = math.ceil(max(len(runs), _FEWEST_SLOTS) / 4)
    ticks = list(range(min(step // 2, len(runs) - 1), len(runs), step))
    span_days = (runs[-1].started_at - runs[0].started_at) / 86400
    pattern = "%H:%M" if span_days < 1 else "%d %b" if span_days < 300 else "%b %Y"
    chart.xaxis.ticker = models.FixedTicker(ticks=ticks)
    chart.xaxis.major_label_overrides = {tick: moment(runs[tick].started_at, pattern) for tick in ticks}
    chart.yaxis.formatter = models.NumeralTickFormatter(format=tick_format)
    chart.yaxis.ticker = models.BasicTicker(desired_num_ticks=4)
    for axis in chart.axis:
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        axis.update(major_label_text_color=_MUTED, major_label_text_font_size="11px")
    chart.xgrid.visible = False
    chart.ygrid.grid_line_color = _GRID
    return chart
