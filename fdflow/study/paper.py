"""The experiments of the paper's section IV."""

import math

from fdflow.scenario.shipped import ShippedPath
from fdflow.study.design import Axis, Experiment

PAPER_SCENARIO = ShippedPath.named("paper/scenario.toml")
DEMAND = "demand.uplink_mbps+demand.downlink_mbps"

TABLE_III = {8: (12, 6, 360), 15: (24, 6, 1020), 23: (40, 10, 10_200), 30: (120, 10, 30_050)}
"""Sites to the paper's links, subchannels and seconds."""

_DUPLEX = Axis.over("radio.duplex", ["full", "half"])
_CLUSTERS = tuple(
    {
        "input.sites": f"sites-{n_sites:02}.csv",
        "input.allowed_links": f"links-{n_sites:02}.csv",
        "radio.subchannels": n_subchannels,
    }
    for n_sites, (_, n_subchannels, _) in TABLE_III.items()
)

PAPER_EXPERIMENTS = (
    Experiment("demand", (Axis.over(DEMAND, [25, 50, 75, 100, 125, 150]), _DUPLEX)),
    Experiment("cancellation", (Axis.over("radio.cancellation_db", [*range(40, 121, 10), math.inf]), _DUPLEX)),
    Experiment("size", (Axis("cluster", tuple(TABLE_III), _CLUSTERS), Axis.over("method", ["auto", "paper"]))),
)
