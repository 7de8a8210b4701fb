"""The ways to colour links, as classes with a legend, shared by every map."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.report.drawing import Colouring
from fdflow.report.tables import Tables

INK = "#16222e"
MUTED = "#5b6875"
NEUTRAL = "#8795a3"
ACCENT = "#1668c1"
ALERT = "#d1242f"
ROOM = "#f5b81c"  # where a sector could serve one more client; as in page/report.css
PAPER = "#f7f8fa"

_LOAD = ("#1fab9e", "#2289d6", "#3b4fc4", "#8a2fb8", "#c2125f")
RISK = ("#e3b018", "#ee861c", "#dd4a26", "#ab1236", "#570a3c")
_DISTINCT = (
    "#1f77d0", "#ee7f12", "#1f9e5a", "#d6336c", "#7b4fd6", "#14aebf",
    "#8c5a2b", "#a3a510", "#e377c2", "#20357d", "#0c5c4c", "#8f1420",
)  # fmt: skip
N_DISTINCT = len(_DISTINCT)
_LOSS_STEPS = (1, 2, 4, 8, 16)


def by_load(tables: Tables) -> Colouring:
    """In Mbit/s, not as a share of capacity: power is trimmed until nearly every link is full."""
    load_mbps = tables.links["load_mbps"].to_numpy().round(2)
    tops = round_steps(float(load_mbps.max(initial=0.0)))
    shades = np.linspace(0, len(_LOAD) - 1, len(tops)).round().astype(int)
    return Colouring(
        title="Load",
        caption="Uplink plus downlink, Mbit/s",
        labels=tuple(f"≤ {top:,.10g}" for top in tops),
        colours=tuple(_LOAD[shade] for shade in shades),
        classes=np.searchsorted(tops, load_mbps),
        unit="Mbit/s",
    )


def distinct_colour(index: int) -> str:
    return _DISTINCT[index % N_DISTINCT]


def round_steps(highest: float) -> Floats:
    """The tops of at most five even classes of a round width."""
    least_width = max(highest, 0.05) / len(_LOAD)
    widths = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]) * 10 ** np.floor(np.log10(least_width))
    tops = (widths[widths >= least_width * (1 - 1e-9)][0] * np.arange(1, len(_LOAD) + 1)).round(6)
    return np.asarray(tops[: np.searchsorted(tops, highest) + 1])


def by_cluster(tables: Tables) -> Colouring:
    cluster = tables.record.site_cluster
    home = cluster[tables.senders]
    inside = (home >= 0) & (home == cluster[tables.receivers])
    return Colouring(
        title="Cluster",
        caption="The cluster first planned; colours repeat, and grey links cross a border",
        labels=(),
        colours=(*_DISTINCT, NEUTRAL),
        classes=np.where(inside, home % N_DISTINCT, N_DISTINCT),
    )


def by_failure(tables: Tables) -> Colouring:
    return Colouring(
        title="Failure impact",
        caption="Sites that lose their path if the link fails",
        labels=("none", "1", "2–3", "4–7", "8–15", "≥ 16"),
        colours=(NEUTRAL, *RISK),
        classes=np.searchsorted(_LOSS_STEPS, tables.failures.by_link, side="right"),
    )


def by_status(tables: Tables) -> Colouring:
    labels = ("new", "built", "wire")
    return Colouring(
        title="New or built",
        caption="Only new links are paid for",
        labels=labels,
        colours=("#ee7f12", "#20357d", NEUTRAL),
        classes=np.array([labels.index(status) for status in tables.links["status"]], np.int64),
    )
