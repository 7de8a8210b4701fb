"""The variables of a window's MILP, each known by its column in the program."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.milp.options import Options
from fdflow.models.equipment.milp.scip import LazyProgram
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.radio_table import radio_table, watts


class Capacity(NamedTuple):
    """The radio rate of a window's arc is the sum of its entries whose binaries are 1."""

    arc: Ints
    mbps: Floats
    column: Ints

    def by_arc(self, values: Floats, n_links: int) -> Floats:
        return np.bincount(self.arc, self.mbps * values[self.column], 2 * n_links).astype(float)


def penalties_of(window: Neighbourhood) -> tuple[float, float]:
    """For an unserved site and for an exposed one. Each is more than all that ranks after it could add up to."""
    network, part = window.network, window.part
    most_w = 2 * watts(radio_table(network.catalogue).most_dbm.max(axis=1))
    link_costs = (part.radio_price + network.power_per_w * most_w) * (part.desired_gain > 0)
    most_cost = (
        link_costs.max(axis=1, initial=0).sum()
        + part.fibre_cost[window.is_member & np.isfinite(part.fibre_cost)].sum()
        + part.site_cost.sum()
        + part.relay_cost.sum()
        + sum(band.price_per_mhz * band.width_mhz for band in network.catalogue.bands)
    )
    most_exposed = (window.is_member & part.needs_protection).sum()
    return float((1.0 + most_cost) * (1 + most_exposed)), float(1.0 + most_cost)


class Choices:
    """X_o: the link of option o has that radio, channel and phase. It costs the radio and its least power."""

    def __init__(self, window: Neighbourhood, options: Options, required: Ints) -> None:
        """Each of the `required` links must have a radio."""
        self.window, self.options, self.program = window, options, LazyProgram()
        network, rows = window.network, options.rows
        self.link = np.searchsorted(window.links, rows.links)
        self.is_required = np.isin(window.links, required) | window.part.is_pinned
        self.least_w = watts(radio_table(network.catalogue).least_dbm[rows.radio])
        power_cost = 2 * network.power_per_w * self.least_w * ~options.is_held
        cost = network.radio_price[rows.links, rows.radio] + power_cost
        self.chosen = self.add_binaries(len(options), options.is_held & self.is_required[self.link], cost=cost)

    def add_binaries(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0, cost: ArrayLike = 0.0, priority: int = 2
    ) -> Ints:
        return self.program.add_binaries(np.zeros(count, bool), lower, upper, cost, priority)

    def at_best(self) -> Capacity:
        """With each option's rate when no other offered link is heard."""
        arcs = 2 * self.link[:, None] + np.arange(2)
        return Capacity(arcs.ravel(), self.options.best_mbps.ravel(), self.chosen.repeat(2))


class Variables(Choices):
    """Adds, by site: R has fibre, U is unserved, C is carried by links, and then E is exposed or S is safe.

    P_i makes a site a relay, and exists only where that has a price.
    F_d,w is the traffic of direction d on arc w with nothing failed.
    """

    def __init__(self, window: Neighbourhood, options: Options, required: Ints) -> None:
        super().__init__(window, options, required)
        part, design, sites, is_member = window.part, window.design, window.sites, window.is_member
        per_unserved, per_exposed = penalties_of(window)

        def add(now: ArrayLike, possible: ArrayLike, cost: ArrayLike) -> Ints:
            is_free = is_member & np.asarray(possible)
            lower, upper = np.where(is_free, 0.0, now), np.where(is_free, 1.0, now)
            return self.add_binaries(part.n_sites, lower, upper, np.where(is_free, cost, 0.0), priority=3)

        is_root = part.is_root | design.is_new_root[sites]
        is_carried = part.has_demand & design.served[sites] & ~is_root
        self.root = add(is_root, ~part.is_root & np.isfinite(part.fibre_cost), part.fibre_cost)
        self.unserved = add(~design.served[sites], part.has_demand, per_unserved)
        self.carried = add(is_carried, part.has_demand, 0.0)
        self.exposed = add(design.exposed[sites], part.needs_protection, per_exposed)
        self.safe = add(is_carried & part.needs_protection & ~design.exposed[sites], part.needs_protection, 0.0)
        self.relay = self.add_binaries(
            len(window.priced_relays), cost=part.relay_cost[window.priced_relays], priority=3
        )
        traffic = window.traffic
        most_mbps = traffic.demand_mbps.sum(axis=1, keepdims=True) * ~window.ends_traffic[traffic.outer]
        self.flow = self.program.add_continuous(most_mbps.size, upper=most_mbps.ravel()).reshape(2, -1)
