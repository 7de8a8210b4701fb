"""Reading `plan.json`, against a network in the paper's model."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.violations import Violation
from fdflow.formats.faults import refuse
from fdflow.formats.plan_document import Claims, LinkRow, Number, StatedPlan, listed_links, listed_sites, read_document
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import cost_breakdown, find_violations


class _Link(LinkRow):
    power_w: list[Number]


class _Document(Claims):
    links: list[_Link]


@dataclass(frozen=True, eq=False)
class StatedAllocation(StatedPlan):
    network: Network
    allocation: Allocation

    @property
    def true_cost(self) -> float:
        return cost_breakdown(self.network, self.allocation).total

    @property
    def left_out(self) -> dict[str, int]:
        return {"unserved": self.allocation.n_unserved}

    def _verify(self) -> list[Violation]:
        return find_violations(self.network, self.allocation)


def read_allocation(path: str, network: Network) -> StatedAllocation:
    document = read_document(path, _Document)
    refuse(
        path,
        [
            f"links[{row}].power_w: has {len(link.power_w)} entries. Give one for each of the "
            f"{network.n_subchannels} subchannels."
            for row, link in enumerate(document.links)
            if len(link.power_w) != network.n_subchannels
        ],
    )
    links, _, misfits = listed_links(network, document.links)
    known = [row for row, link in zip(document.links, links, strict=True) if link >= 0]
    unserved, strangers = listed_sites(network.site_ids, document.unserved, "unserved")
    allocation = Allocation(
        links=links[links >= 0],
        power_w=np.array([row.power_w for row in known], float).reshape(-1, network.n_subchannels),
        uplink_mbps=np.array([row.uplink_mbps for row in known], float),
        downlink_mbps=np.array([row.downlink_mbps for row in known], float),
        served=~unserved,
    )
    return StatedAllocation(document, (*misfits, *strangers), network, allocation)
