"""Which links to build, with their settings and traffic: what a solver proposes and the verifier judges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Array, declared
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork

BOTH_PHASES = -1
"""The phase of a link that runs in full duplex."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """One row for each link in use. A wire counts only where it has a row, even if that is idle until a failure.

    Along `side`, each entry is for the arc that is sent from that end. A wire alone has zero for every setting.
    """

    links: Annotated[Ints, Array(("link",), "index")]  # positions among the network's links, each at most once
    radio: Annotated[Ints, Array(("link",), "index")]  # in the catalogue, or NO_RADIO
    channel_mhz: Annotated[Floats, Array(("link",), "amount")]
    channel: Annotated[Ints, Array(("link",), "index")]
    phase: Annotated[Ints, Array(("link",), "index")]  # in which side 0 sends, and side 1 does not; or BOTH_PHASES
    power_dbm: Annotated[Floats, Array(("link", "side"), "decibel")]
    # With nothing failed:
    uplink_mbps: Annotated[Floats, Array(("link", "side"), "amount")]
    downlink_mbps: Annotated[Floats, Array(("link", "side"), "amount")]
    # The most that the solver's own routes put on each arc, wire included, with or without a failure. Other solvers
    # keep this much capacity on links that they leave alone. The verifier ignores it, and finds its own routes.
    reserved_mbps: Annotated[Floats, Array(("link", "side"), "amount")]

    is_new_root: Annotated[Bools, Array(("site",), "flag")]
    served: Annotated[Bools, Array(("site",), "flag")]  # true for roots and for sites without demand
    exposed: Annotated[Bools, Array(("site",), "flag")]  # served, but owed nothing after a failure

    @classmethod
    def empty(cls, network: EquipmentNetwork) -> Self:
        """Builds nothing and serves no site that has demand."""
        rows: dict[str, Any] = {
            name: np.zeros((0, 2)[: len(FIELDS[name].dims)], np.int64 if FIELDS[name].kind == "index" else float)
            for name in ROW_FIELDS
        }
        nowhere = np.zeros(network.n_sites, bool)
        return cls(**rows, is_new_root=nowhere, served=~network.has_demand, exposed=nowhere.copy())

    @property
    def has_radio(self) -> Bools:
        return np.asarray(self.radio != NO_RADIO)

    @property
    def arcs(self) -> Ints:
        """(row, side)"""
        return 2 * self.links[:, None] + np.arange(2)

    @property
    def load_mbps(self) -> Floats:
        return self.uplink_mbps + self.downlink_mbps

    @property
    def n_unserved(self) -> int:
        return int((~self.served).sum())

    @property
    def n_exposed(self) -> int:
        return int(self.exposed.sum())

    def rows(self, kept: Ints | Bools) -> Self:
        """With only these rows, and the sites as they are."""
        return replace(self, **{name: getattr(self, name)[kept] for name in ROW_FIELDS})

    def with_rows_of(self, others: Sequence["Design"]) -> Self:
        """With their rows after its own, and the sites as they are."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in (self, *others)]) for name in ROW_FIELDS
        }
        return replace(self, **joined)


FIELDS = declared(Design, Array)
ROW_FIELDS = tuple(name for name, array in FIELDS.items() if array.dims[0] == "link")
SITE_FIELDS = tuple(name for name, array in FIELDS.items() if array.dims[0] == "site")


@dataclass(frozen=True, eq=False)
class Step:
    """One step towards a plan. It has passed the verifier if `holds`."""

    stage: str  # "search" or "milp"
    design: Design
    cost: float
    elapsed_s: float
    holds: bool = True

    @property
    def rank(self) -> tuple[int, int, float]:
        """Lower is better: sites served, then sites protected, then cost."""
        return self.design.n_unserved, self.design.n_exposed, self.cost
