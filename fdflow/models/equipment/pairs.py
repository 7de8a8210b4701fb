"""A design as the search and the MILP see it, which plan only pairs of dishes."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Array
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT, Design, Topology, topology_of
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True, eq=False, kw_only=True)
class DishPairs(Topology):
    """Both ends of a link have the same dish, so the settings are the link's. Those of a wire alone mean nothing."""

    radio: Annotated[Ints, Array(("link",), "index")]  # in the catalogue, or NO_RADIO
    channel: Annotated[Ints, Array(("link",), "index")]  # a row of the catalogue's channels
    channel_mhz: Annotated[Floats, Array(("link",), "amount")]  # its width; 0 where a solver is to choose another
    phase: Annotated[Ints, Array(("link",), "index")]  # in which side 0 sends, and side 1 does not; or BOTH_PHASES
    power_dbm: Annotated[Floats, Array(("link", "side"), "decibel")]

    @classmethod
    def of(cls, network: EquipmentNetwork, design: Design) -> Self:
        assert (design.units.product < len(network.catalogue.radios)).all(), "a sector or a client is no dish"
        return cls(
            **topology_of(design),
            radio=design.radio,
            channel=design.channel,
            channel_mhz=np.append(network.catalogue.channels.width_mhz, 0.0)[design.channel],
            phase=design.at_ends(design.units.phase)[:, 0],
            power_dbm=design.at_ends(design.units.power_dbm),
        )

    def as_design(self, network: EquipmentNetwork) -> Design:
        phase = self.phase[:, None]
        return Design.of_ends(
            self,
            np.where(self.has_radio[:, None], np.arange(2 * len(self.links)).reshape(-1, 2), NO_UNIT),
            site=network.ends[self.links],
            product=self.radio[:, None],
            azimuth_deg=np.zeros(1),
            tilt_deg=np.zeros(1),
            channel=self.channel[:, None],
            phase=np.where(phase == BOTH_PHASES, BOTH_PHASES, phase ^ np.arange(2)),
            power_dbm=self.power_dbm,
        )

    def cost(self, network: EquipmentNetwork) -> float:
        return cost_breakdown(network, self.as_design(network)).total

    @property
    def has_radio(self) -> Bools:
        return np.asarray(self.radio != NO_RADIO)

    @property
    def sends(self) -> Bools:
        """(row, side, phase)"""
        phase = self.phase[:, None, None]
        return np.asarray((phase == BOTH_PHASES) | (phase ^ np.arange(2)[:, None] == np.arange(2)))
