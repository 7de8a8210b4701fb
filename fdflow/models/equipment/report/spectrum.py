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
    design = plan.design
    keys = np.column_stack([band_of_rows(plan), (design.channel + 0.5) * design.channel_mhz, design.channel_mhz])
    found = [np.flatnonzero((keys == key).all(axis=1)) for key in np.unique(keys[design.has_radio], axis=0)]
    return [
        Channel(int(keys[rows[0], 0]), float(keys[rows[0], 2]), int(design.channel[rows[0]]), rows) for rows in found
    ]


def band_of_rows(plan: EquipmentPlan) -> Ints:
    """A position among the catalogue's bands for each row of the design, or -1 for a wire alone."""
    return np.array([*(radio.band for radio in plan.network.catalogue.radios), -1])[plan.design.radio]


def occupied_mhz(plan: EquipmentPlan, band: int) -> list[tuple[float, float]]:
    """The stretches that any link uses, rising, counted from the band's lower edge."""
    design, stretches = plan.design.rows(band_of_rows(plan) == band), list[tuple[float, float]]()
    edges_mhz = (design.channel[:, None] + np.arange(2)) * design.channel_mhz[:, None]
    for low_mhz, high_mhz in np.unique(edges_mhz, axis=0).tolist():
        if stretches and low_mhz <= stretches[-1][1]:
            low_mhz, reached_mhz = stretches.pop()
            high_mhz = max(high_mhz, reached_mhz)
        stretches.append((low_mhz, high_mhz))
    return stretches


def total_mhz(stretches: list[tuple[float, float]]) -> float:
    return sum(high_mhz - low_mhz for low_mhz, high_mhz in stretches)
