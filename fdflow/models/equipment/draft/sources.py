"""Where a chain can end: at a root, or at a hub that a trunk feeds from a root."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Ints, rank_within
from fdflow.models.equipment.draft.dishes import Dishes
from fdflow.models.equipment.draft.kernels.records import NONE
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork


@dataclass(frozen=True)
class SourceParams:
    trunk_gain: float = 1.5  # a trunk carries at least so many times as much as a common dish
    hubs: int = 8  # for each root and radio


PARAMS = SourceParams()


class Sources(NamedTuple):
    """The roots come first, so `root` is a position among the sources too."""

    site: Ints
    root: Ints
    trunk: Ints  # a link, or NONE
    radio: Ints  # of the trunk, or NO_RADIO

    @property
    def n_roots(self) -> int:
        return int((self.trunk == NONE).sum())


def list_sources(network: EquipmentNetwork, dishes: Dishes, roots: Ints) -> Sources:
    senders, receivers = network.ends.ravel(), network.ends[:, ::-1].ravel()
    may_be_hub = network.has_demand & network.can_relay & (network.rules.max_hops > 1)
    is_trunk = dishes.top_mbps.repeat(2, axis=0) >= PARAMS.trunk_gain * dishes.common_mbps
    arc, radio = np.nonzero(is_trunk & (np.isin(senders, roots) & may_be_hub[receivers])[:, None])
    link, root = arc // 2, np.searchsorted(roots, senders[arc])
    # Of two that carry the same, the hub with more neighbours.
    neighbours = np.bincount(senders, minlength=network.n_sites)[receivers[arc]]
    rank = rank_within(root * is_trunk.shape[1] + radio, -dishes.top_mbps[link, radio] - neighbours / network.n_sites)
    kept = rank < PARAMS.hubs
    return Sources(
        site=np.append(roots, receivers[arc[kept]]),
        root=np.append(np.arange(len(roots)), root[kept]),
        trunk=np.append(np.full(len(roots), NONE), link[kept]),
        radio=np.append(np.full(len(roots), NO_RADIO), radio[kept]),
    )
