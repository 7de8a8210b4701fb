"""A plan in the paper's model, in a few phrases."""

from fdflow.models.paper.plan import Plan
from fdflow.report.digest import Digest
from fdflow.report.text import counted


def digest(plan: Plan) -> Digest:
    n_links, costs = int(plan.allocation.is_powered.sum()), plan.costs
    subchannels = counted(plan.n_subchannels, "subchannel")
    return Digest(
        size=[counted(n_links, "link"), subchannels],
        no_margin_risk=": its powers are the least that work, so a fade of 0.1 dB can break it",
        costs=[
            ("links", f"{n_links:,}", costs.links),
            ("spectrum", subchannels, costs.spectrum),
            ("power", f"{plan.allocation.power_w.sum():,.3f} W", costs.power),
        ],
        figures={
            "link_cost": costs.links,
            "spectrum_cost": costs.spectrum,
            "power_cost": costs.power,
            "links": n_links,
            "subchannels": plan.n_subchannels,
        },
    )
