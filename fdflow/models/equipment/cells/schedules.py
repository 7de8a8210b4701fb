"""How a search over cells cools, and which moves it tries. Prices are multiples of the `price_unit`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fdflow.core.networks import site_graph
from fdflow.models.equipment.cells.offers import Offers
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class Cooling:
    """Each pair is a value at the start of a run and at its end."""

    temperature: tuple[float, float]
    per_overload: tuple[float, float]  # for needing all of a cell's airtime once more
    starts_empty: bool = False  # sites are then cheap to leave out at first, so that a poor start buys nothing dear


FRESH = Cooling((0.25, 0.035), (2.0, 10.0), starts_empty=True)
HOT = Cooling((0.8, 0.15), (1.7, 12.0))
"""Hot enough to move relays. Among real interference it is of use only for a few sites."""
AFTER_KICK = Cooling((0.12, 0.02), (3.5, 10.0))
GENTLE = Cooling((0.04, 0.01), (6.0, 30.0))
"""Changes little but what must change."""
TIDY = Cooling((0.015, 0.002), (4.0, 30.0))
"""Too cold to buy anything."""

# How often each move is tried, relative to the others.
POWERS = {"far_power": 6.0, "hub_power": 5.0, "level": 4.0}
SETTINGS = POWERS | {"channel": 8.0, "swap_channels": 3.0}
SETTINGS_AND_AIM = SETTINGS | {"aim": 8.0}
WITH_THE_SAME_UNITS = SETTINGS | {"rehang": 8.0, "open": 2.0, "drop": 2.0}
EVERY_MOVE = SETTINGS_AND_AIM | {
    "rehang": 22.0, "eject": 14.0, "client": 2.0, "open": 6.0, "close_cell": 2.0, "move_cell": 3.0, "close_site": 0.5,
    "move_site": 1.0, "mesh": 1.0, "reverse": 1.0, "fibre": 1.0, "drop": 0.5, "restore": 6.0, "ring": 3.0,
}  # fmt: skip
CHOOSING = {"drop": 6.0, "exchange": 8.0, "close_cell": 3.0}
STAGING = {"restage": 25.0}
SKETCH_MOVES = {
    "channel": 2.0, "aim": 4.0, "rehang": 20.0, "eject": 6.0, "client": 1.0, "open": 10.0, "close_cell": 6.0,
    "move_cell": 15.0, "close_site": 8.0, "move_site": 25.0, "fibre": 3.0,
}  # fmt: skip


class Kick(NamedTuple):
    """A move that is forced, however much it overloads."""

    move: str
    most_rise: float  # of the cost; below zero, it must save something
    share: float = 1.0


class Kicks(NamedTuple):
    kicks: tuple[Kick, ...]
    per_overload: float  # in judging what became of one


SAVING = Kicks(
    (
        Kick("close_cell", -0.05, 4.0), Kick("move_cell", 0.15, 3.0), Kick("move_cell", 1.0), Kick("close_site", -0.05),
        Kick("move_site", -0.05), Kick("move_site", 0.15), Kick("open", 3.0), Kick("mesh", 1.0), Kick("reverse", 1.0),
        Kick("fibre", 1.0),
    ),
    per_overload=5.0,
)  # fmt: skip
SPENDING = SAVING._replace(
    kicks=(*SAVING.kicks, Kick("open", math.inf, 5.0), Kick("close_cell", math.inf, 2.0), Kick("fibre", math.inf, 2.0))
)
RELIEVING = Kicks((Kick("open", math.inf, 2.0), Kick("move_cell", math.inf), Kick("move_site", math.inf)), 50.0)


def price_unit(network: EquipmentNetwork, offers: Offers) -> float:
    """That of a cell, or half that of a usual relay. With less, a search would shed relays that it never gets back."""
    return max(offers.cell_price, float(np.median(np.append(network.relay_cost[~network.is_root], 0))) / 2)


def dearest_site(network: EquipmentNetwork, offers: Offers, design: Design) -> float:
    """More than it can cost to serve one more site, by fibre or over relays with the dearest units.

    Those are a few, or as many as the design has in a row without demand of their own.
    """
    catalogue, ends = network.catalogue, network.ends[design.links]
    ends = ends[~(network.has_demand | network.is_root)[ends].any(axis=1)]
    n_in_a_row = np.bincount(connected_components(site_graph(network.n_sites, *ends.T), directed=False)[1], minlength=1)
    units = 2 * max(offers.cell_price, *(each.price for each in catalogue.products))
    power = 2 * network.power_per_w * max(from_db(each.max_power_dbm - 30) for each in catalogue.products)
    hop = units + power + (network.site_cost + network.relay_cost).max(initial=0)
    spectrum = sum(band.width_mhz * band.price_per_mhz for band in catalogue.bands)
    fibre = network.fibre_cost[network.fibre_cost < math.inf].max(initial=0)
    return float((2 + max(1, n_in_a_row.max())) * hop + spectrum + fibre)
