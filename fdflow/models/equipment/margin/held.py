"""The settings that the last stage leaves alone: those that are still as built, or as in a plan that is to be kept."""

from typing import NamedTuple, Self

from fdflow.core.arrays import Bools
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.kept import kept_settings
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL


class Held(NamedTuple):
    """Along a design's rows. A link that had to change its channel is visited anyway, and so is free."""

    channel: Bools
    phase: Bools
    power: Bools  # (row, side)

    @classmethod
    def of(cls, network: EquipmentNetwork, design: Design, earlier: Design | None) -> Self:
        kept, units = kept_settings(network, design.links, earlier), design.units
        has_channel, has_phase = kept.has_channel(design), (design.at_ends(units.phase) == kept.phase).all(axis=1)
        has_phase &= has_channel | (kept.channel == NO_CHANNEL)
        return cls(has_channel, has_phase, design.at_ends(units.power_dbm) == kept.powers_for(design))

    @property
    def is_fixed(self) -> Bools:
        """(row,)"""
        return self.channel & self.phase & self.power.all(axis=1)
