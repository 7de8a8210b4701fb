"""A study's result as text and as CSV."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from fdflow.models.interface import BOUGHT
from fdflow.report.text import cell_text, one_line
from fdflow.study.design import SWEEP, TABLE_III
from fdflow.study.result import bought_counts, cost_parts

DUPLEX = "radio.duplex"
_SITE_COUNTS = ("new_roots", "relays")  # an earlier study may lack the last
_LEFT_OUT = ("unserved", "exposed")
_SHOWN = ["cost", "lower_bound", "links", "subchannels", "unserved", "cpu_s"]


def point_table(experiment: xr.Dataset) -> pd.DataFrame:
    """One row for each place of the grid, with its values in the index."""
    return experiment.drop_dims("iteration").to_dataframe(experiment["cost"].dims)


def csv_text(result: Mapping[str, xr.Dataset]) -> str:
    tables = [point_table(experiment).reset_index().assign(experiment=name) for name, experiment in result.items()]
    axes = dict.fromkeys(["experiment", *(str(axis) for one in result.values() for axis in one["cost"].dims)])
    table = pd.concat([one.astype(object) for one in tables])
    table = table[[*axes, *(column for column in table if column not in axes)]]
    return table.map(lambda cell: cell_text(cell) if isinstance(cell, str) else cell).to_csv(index=False)


def duplex_saving(experiment: xr.Dataset) -> xr.DataArray | None:
    """What full duplex saves, in per cent of the half-duplex cost; NaN where either leaves a site unserved."""
    if experiment.sizes.get(DUPLEX) != 2:
        return None
    cost = experiment["cost"].where(experiment["unserved"] == 0)
    return 100 * (1 - cost.sel({DUPLEX: "full"}, drop=True) / cost.sel({DUPLEX: "half"}, drop=True))


def summary_text(result: Mapping[str, xr.Dataset]) -> str:
    return "\n\n".join(_sweep_sections(result[SWEEP]) if SWEEP in result else _paper_sections(result)) + "\n"


def _sweep_sections(sweep: xr.Dataset) -> Iterator[str]:
    if "exposed" in sweep:
        yield from _equipment_sections(sweep)
        return
    yield _text(point_table(sweep)[_SHOWN])
    if (saving := duplex_saving(sweep)) is not None:
        yield f"Full duplex saves {_span(saving)}."


def _equipment_sections(sweep: xr.Dataset) -> Iterator[str]:
    table = point_table(sweep)
    costs = table[["cost", "lower_bound", *cost_parts(sweep), *["value"] * ("value" in sweep), *_LEFT_OUT, "cpu_s"]]
    yield f"Cost\n{_text(costs.rename(columns=lambda name: name.removesuffix('_cost')))}"
    bought = table[[*bought_counts(sweep), *(name for name in _SITE_COUNTS if name in sweep)]]
    yield f"Bought, by product; dishes in pairs\n{_text(bought.rename(columns=lambda name: name.removeprefix(BOUGHT)))}"


def _paper_sections(result: Mapping[str, xr.Dataset]) -> Iterator[str]:
    for title, name in (
        ("Figure 3 (b, c): demand in Mbit/s", "demand"),
        ("Figure 3 (d): cancellation", "cancellation"),
    ):
        yield f"{title}\n{_text(_duplex_table(result[name]))}"
    yield f"Table III: CPU seconds, beside the paper's on its own hardware\n{_text(_size_table(result['size']))}"
    saving = duplex_saving(result["demand"])
    assert saving is not None
    yield f"Across demands, full duplex saves {_span(saving)}. The paper reports 10–30 %."


def _duplex_table(experiment: xr.Dataset) -> pd.DataFrame:
    columns = {
        f"{name}_{duplex}": experiment[name].sel({DUPLEX: duplex}, drop=True)
        for name in ("cost", "subchannels", *(["unserved"] if experiment["unserved"].any() else []))
        for duplex in ("full", "half")
    }
    table = xr.Dataset(columns | {"saving_%": duplex_saving(experiment)}).to_dataframe()
    return table.rename_axis(str(table.index.name).partition(".")[0].replace("radio", "dB"))


def _size_table(size: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame(TABLE_III, index=["their_links", "subchannels", "their_s"]).T.rename_axis("sites")
    table["our_links"] = size["candidate_links"].values[:, 0]
    for method in ("paper", "auto"):
        runs = size.sel({"method": method})
        table[f"{method}_s"] = runs["cpu_s"].values
        table[f"{method}_cost"] = runs["cost"].where(runs["unserved"] == 0).values
    return table[["subchannels", *table.columns.drop("subchannels")]]


def _span(saving: xr.DataArray) -> str:
    if saving.isnull().all():
        return "an unknown amount: at no point do both modes serve every site"
    least, most = f"{float(saving.min()):.1f}", f"{float(saving.max()):.1f}"
    return f"{least} %" if least == most else f"{least}–{most} %"


def _text(table: pd.DataFrame) -> str:
    shown = table.round(1).rename(index=label_text).reset_index()
    return shown.to_string(index=False, na_rep="-")


def label_text(label: object) -> str:
    return f"{label:.10g}" if isinstance(label, float) else one_line(str(label))
