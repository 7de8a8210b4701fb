"""Which units and links to build, with their settings and traffic: what a solver proposes and the verifier judges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Array, declared
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue

BOTH_PHASES = -1
"""The phase of a unit that runs in full duplex."""

NO_UNIT = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Topology:
    """One row for each link in use, with its traffic, and what each site gets. It says nothing of radios.

    A wire counts only where it has a row, even if that is idle until a failure. Along `side`, each entry is for the
    arc that is sent from that end.
    """

    links: Annotated[Ints, Array(("link",), "index")]  # positions among the network's links, each at most once
    # With nothing failed:
    uplink_mbps: Annotated[Floats, Array(("link", "side"), "amount")]
    downlink_mbps: Annotated[Floats, Array(("link", "side"), "amount")]
    # The most that the solver's own routes put on each arc, wire included, with or without a failure. Other solvers
    # keep this much capacity on links that they leave alone. The verifier ignores it, and finds its own routes.
    reserved_mbps: Annotated[Floats, Array(("link", "side"), "amount")]

    is_new_root: Annotated[Bools, Array(("site",), "flag")]
    served: Annotated[Bools, Array(("site",), "flag")]  # true for roots and for sites without demand
    exposed: Annotated[Bools, Array(("site",), "flag")]  # served, but owed nothing after a failure
    # No root, and has a sector or passes on others' traffic, even only after a failure. It pays its `relay_cost`.
    # Where that is 0, a site may relay without the flag.
    is_relay: Annotated[Bools, Array(("site",), "flag")]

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
        return replace(self, **{name: getattr(self, name)[kept] for name in fields_along("link", type(self))})

    def by_link(self) -> Self:
        return self.rows(np.argsort(self.links))

    def with_rows_of(self, others: Sequence[Self]) -> Self:
        """With their rows after its own, and the sites as they are."""
        return replace(self, **_joined([self, *others], fields_along("link", type(self))))


@dataclass(frozen=True, eq=False, kw_only=True)
class Units:
    """One row for each radio with its antenna. A dish or a client has one link, and is aimed along it."""

    site: Annotated[Ints, Array(("unit",), "index")]
    product: Annotated[Ints, Array(("unit",), "index")]  # a position among the catalogue's products
    # A sector's aim, clockwise from north and up from level:
    azimuth_deg: Annotated[Floats, Array(("unit",), "real")]
    tilt_deg: Annotated[Floats, Array(("unit",), "real")]
    channel: Annotated[Ints, Array(("unit",), "index")]  # a row of the catalogue's channels, or NO_CHANNEL
    phase: Annotated[Ints, Array(("unit",), "index")]  # in which it sends, or BOTH_PHASES
    power_dbm: Annotated[Floats, Array(("unit",), "decibel")]

    def __len__(self) -> int:
        return len(self.site)

    def take(self, kept: Ints | Bools) -> Self:
        return replace(self, **{name: values[kept] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Topology):
    """A link joins two units, or none if it is a wire alone. A sector is the unit of several links."""

    unit_at: Annotated[Ints, Array(("link", "side"), "index")]  # a row of `units`, or NO_UNIT
    units: Units

    @classmethod
    def empty(cls, network: EquipmentNetwork) -> Self:
        """Builds nothing and serves no site that has demand."""
        nowhere, units = np.zeros(network.n_sites, bool), Units(**_without_rows("unit", Units))
        flags: dict[str, Any] = {name: nowhere.copy() for name in SITE_FIELDS} | {"served": ~network.has_demand}
        return cls(**_without_rows("link", cls), **flags, units=units)

    @classmethod
    def of_ends(cls, topology: Topology, label: Ints, **columns: NDArray[Any]) -> Self:
        """From the columns of `Units`, given for each (row, side). Ends with one `label` share the first one's unit."""
        _, first, same = np.unique(label, return_index=True, return_inverse=True)
        units = Units(**{name: np.broadcast_to(values, label.shape).ravel() for name, values in columns.items()})
        unit_at = np.where(label == NO_UNIT, NO_UNIT, first[same].reshape(label.shape))
        return cls(**topology_of(topology), unit_at=unit_at, units=units)._renumbered()

    def at_ends(self, column: NDArray[Any], of_a_wire: Any = 0) -> NDArray[Any]:
        """(row, side), from a value for each unit."""
        return np.asarray(np.append(column, of_a_wire)[self.unit_at])

    @property
    def has_radio(self) -> Bools:
        return np.asarray(self.unit_at[:, 0] != NO_UNIT)

    @property
    def radio(self) -> Ints:
        """(row,) the dish or the sector whose band and steps the link has, or NO_RADIO. Clients come after those."""
        return np.asarray(self.at_ends(self.units.product, NO_RADIO).min(axis=1))

    @property
    def channel(self) -> Ints:
        """(row,)"""
        return self.at_ends(self.units.channel, NO_CHANNEL)[:, 0]

    @property
    def sends(self) -> Bools:
        """(row, side, phase)"""
        phase = self.at_ends(self.units.phase)[:, :, None]
        return np.asarray(((phase == BOTH_PHASES) | (phase == np.arange(2))) & self.has_radio[:, None, None])

    def bands(self, catalogue: Catalogue) -> Ints:
        """(row,) a position among the catalogue's bands, or -1 for a wire alone."""
        return np.append(catalogue.channels.band, -1)[self.channel]

    def rows(self, kept: Ints | Bools) -> Self:
        """With only these links and their units, and the sites as they are."""
        return super().rows(kept)._renumbered()

    def with_rows_of(self, others: Sequence[Self]) -> Self:
        """With their links and their units after its own, and the sites as they are."""
        starts = np.cumsum([len(part.units) for part in (self, *others)])[:-1]
        shifted = [
            replace(part, unit_at=part.unit_at + start * (part.unit_at != NO_UNIT))
            for part, start in zip(others, starts, strict=True)
        ]
        units = Units(**_joined([part.units for part in (self, *others)], fields_along("unit", Units)))
        return replace(super().with_rows_of(shifted), units=units)

    def _renumbered(self) -> Self:
        """With only the units that have a link, in the order of their first ends."""
        used, first = np.unique(self.unit_at[self.unit_at != NO_UNIT], return_index=True)
        kept, position = used[np.argsort(first)], np.full(len(self.units), NO_UNIT)
        position[kept] = np.arange(len(kept))
        return replace(self, unit_at=self.at_ends(position, NO_UNIT), units=self.units.take(kept))


def built_design(network: EquipmentNetwork) -> Design:
    """The built links as they are set, without traffic. One whose channel is not known has NO_CHANNEL.

    A unit whose phase is not known takes turns with its far end, and one whose power is not known has its least.
    """
    built, nothing = network.built, np.zeros((len(network.built), 2))
    rows: dict[str, Any] = {f"{name}_mbps": nothing.copy() for name in ("uplink", "downlink", "reserved")}
    rows["links"] = built.links
    far_phase, is_hub = built.phase[:, ::-1], built.product.argmin(axis=1)[:, None] == np.arange(2)
    phase = np.select([far_phase == NO_PHASE, far_phase == BOTH_PHASES], [~is_hub, BOTH_PHASES], 1 - far_phase)
    least_dbm = np.ceil([product.min_power_dbm for product in network.catalogue.products])[built.product]
    return Design.of_ends(
        Topology(**topology_of(Design.empty(network)) | rows),
        built.unit,
        site=network.ends[built.links],
        product=built.product,
        azimuth_deg=built.azimuth_deg,
        tilt_deg=built.tilt_deg,
        channel=built.channel[:, None],
        phase=np.where(built.phase == NO_PHASE, phase, built.phase),
        power_dbm=np.where(np.isnan(built.power_dbm), least_dbm, built.power_dbm),
    )


def with_relays(network: EquipmentNetwork, design: Design, after_failures: Bools | bool = False) -> Design:
    """With `is_relay` at the sites that have a sector, pass on traffic, or are known to do so `after_failures`.

    One that cannot relay is never flagged, and is left to the verifier.
    """
    ends, is_relay = network.ends[design.links], np.zeros(network.n_sites, bool) | after_failures
    is_relay[design.units.site[network.catalogue.is_sector(design.units.product)]] = True
    is_relay[ends[design.downlink_mbps > TRAFFIC_SLACK_MBPS]] = True
    is_relay[ends[:, ::-1][design.uplink_mbps > TRAFFIC_SLACK_MBPS]] = True
    return replace(design, is_relay=is_relay & network.can_relay & ~network.is_root & ~design.is_new_root)


def may_pass_on(network: EquipmentNetwork, design: Topology) -> Bools:
    """(site,) the roots, the relays, and the sites that can relay for nothing. Any other is a dead end."""
    is_paid_for: Bools = design.is_relay | (network.relay_cost == 0)
    return network.is_root | design.is_new_root | network.can_relay & is_paid_for


def fields_along(dim: str, table: type) -> tuple[str, ...]:
    """The names of a table's arrays that run over links, units or sites."""
    return tuple(name for name, array in _arrays_of(table).items() if array.dims[0] == dim)


@cache
def _arrays_of(table: type) -> dict[str, Array]:
    return declared(table, Array)


def topology_of(table: Topology) -> dict[str, Any]:
    return {name: getattr(table, name) for name in TOPOLOGY_FIELDS}


def _joined(parts: Sequence[object], names: Sequence[str]) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}


def _without_rows(dim: str, table: type) -> dict[str, Any]:
    return {
        name: np.zeros((0, 2)[: len(array.dims)], np.int64 if array.kind == "index" else float)
        for name, array in _arrays_of(table).items()
        if array.dims[0] == dim
    }


TOPOLOGY_FIELDS = declared(Topology, Array)
SITE_FIELDS = fields_along("site", Topology)
