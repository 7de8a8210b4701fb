"""Which parts of each band a plan occupies."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.models.equipment.plan import EquipmentPlan


class Channel(NamedTuple):
    band: int
    width_mhz: float
    number: int
    rows: Ints  # of the design


def channels_in_use(plan: EquipmentPlan) -> list[Channel]:
    """In the order of their bands, and then of their centres."""
    table, channel = plan.network.catalogue.channels, plan.design.channel
    used = np.unique(channel[plan.design.has_radio])
    used = used[np.lexsort(((table.low_mhz + table.high_mhz)[used], table.band[used]))]
    return [
        Channel(int(table.band[row]), float(table.width_mhz[row]), int(table.number[row]), np.where(channel == row)[0])
        for row in used
    ]


def occupied_mhz(plan: EquipmentPlan, band: int) -> list[tuple[float, float]]:
    """The stretches that any link uses, rising, counted from the band's lower edge."""
    catalogue, design = plan.network.catalogue, plan.design
    stretches = catalogue.channels.occupied_mhz(design.channel[design.bands(catalogue) == band])
    edge_mhz = catalogue.bands[band].low_mhz
    return [(low_mhz - edge_mhz, high_mhz - edge_mhz) for low_mhz, high_mhz in stretches]


def total_mhz(stretches: list[tuple[float, float]]) -> float:
    return sum(high_mhz - low_mhz for low_mhz, high_mhz in stretches)
