"""What a plan is asked for, and what each link could do for it alone on the air."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.scip import LinearProgram
from fdflow.models.equipment import reach
from fdflow.models.equipment.branches import hops_to_roots, label_groups
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.radio_table import McsModes, list_modes
from fdflow.scenario.products import Client, Product

# More room than the verifier gives, so that the bound covers every plan that it accepts.
SPARE_MBPS = 0.005
SPARE_DB = 0.03


@dataclass(frozen=True, eq=False)
class ServiceTask:
    """Traffic is downlink, unless there is more uplink. That is then reversed, so that it too flows from the roots."""

    network: EquipmentNetwork
    served: Bools
    protected: Bools
    bypass_mbps: float = field(default=0.0, kw_only=True)  # what may reach each site over dishes that are left out

    @classmethod
    def utmost(cls, network: EquipmentNetwork) -> Self:
        """All that connectivity allows."""
        return cls(network, reach.servable(network), reach.protectable(network))

    @cached_property
    def must_connect(self) -> Bools:
        network = self.network
        return self.served & ~network.is_root & (np.maximum(network.uplink_mbps, network.downlink_mbps) > SPARE_MBPS)

    @cached_property
    def is_optional(self) -> Bools:
        """The sites that must connect only if the plan chooses to serve them."""
        return np.zeros(self.network.n_sites, bool)

    def objective(self, program: LinearProgram, is_spared: Ints) -> LinearProgram:
        """What is to be bounded, from a program of the cost whose columns `is_spared` leave each site out."""
        return program

    def counted(self, price: Floats, fixed_cost: float) -> float:
        """A bound on that objective, if a plan pays the fixed cost and this price for each site that it serves."""
        return fixed_cost + float(price[self.must_connect].sum())

    @cached_property
    def must_survive(self) -> Bools:
        network = self.network
        owed_mbps = network.survive_share * np.maximum(network.uplink_mbps, network.downlink_mbps)
        return self.must_connect & self.protected & network.needs_protection & (owed_mbps > SPARE_MBPS)

    @cached_property
    def is_uplink(self) -> bool:
        return bool((self.network.uplink_mbps - self.network.downlink_mbps)[self.must_connect].sum() > 0)

    @cached_property
    def demand_mbps(self) -> Floats:
        mbps = self.network.uplink_mbps if self.is_uplink else self.network.downlink_mbps
        return self._less_bypass((mbps - SPARE_MBPS).clip(min=0) * self.must_connect)

    @cached_property
    def return_mbps(self) -> Floats:
        """The demand in the other direction."""
        mbps = self.network.downlink_mbps if self.is_uplink else self.network.uplink_mbps
        return self._less_bypass((mbps - SPARE_MBPS).clip(min=0) * self.must_connect)

    @cached_property
    def owed_mbps(self) -> Floats:
        """After a failure."""
        mbps = self.network.uplink_mbps if self.is_uplink else self.network.downlink_mbps
        owed_mbps = (mbps - SPARE_MBPS) * self.network.survive_share - SPARE_MBPS
        return self._less_bypass(owed_mbps.clip(min=0) * self.must_survive)

    def _less_bypass(self, mbps: Floats) -> Floats:
        """Each site may also get all that bypasses to sites which need less. To a root it adds only to scarce fibre."""
        is_entry = ~self.network.is_root | np.isfinite(self.fibre_mbps)
        passed_on_mbps = (self.bypass_mbps - mbps[is_entry]).clip(min=0).sum()
        return np.asarray((mbps - self.bypass_mbps - passed_on_mbps).clip(min=0))

    @cached_property
    def unit_mbps(self) -> float:
        """The demand of a typical site: one that some site has, so that it divides demands that are all alike."""
        demands = np.sort(self.demand_mbps[self.demand_mbps > 0])
        return float(demands[len(demands) // 2]) if len(demands) else 1.0

    @cached_property
    def fibre_mbps(self) -> Floats:
        rules = self.network.rules
        limit = rules.root_uplink_mbps if self.is_uplink else rules.root_downlink_mbps
        return np.full(self.network.n_sites, limit + SPARE_MBPS)

    @cached_property
    def may_be_root(self) -> Bools:
        return reach.possible_roots(self.network)

    @cached_property
    def most_radios(self) -> Floats:
        """At each site."""
        rules = self.network.rules
        around = max(1.0, np.floor(360.01 / rules.min_angle_deg)) if rules.min_angle_deg > 0 else np.inf
        return np.full(self.network.n_sites, np.minimum(rules.max_neighbours, around))

    @cached_property
    def may_run_out_of_radios(self) -> Bools:
        return np.bincount(self.senders, minlength=self.network.n_sites) > self.most_radios

    def cheapest_roots(self, sites: Ints, most: int) -> Bools:
        """As many as come up at most so often in `sites` together: first those that have fibre, then by its price."""
        network = self.network
        by_price = np.argsort(np.where(network.is_root, -1.0, network.fibre_cost), kind="stable")
        fits = np.bincount(sites, minlength=network.n_sites)[by_price].cumsum() <= most
        return self.may_be_root & np.isin(np.arange(network.n_sites), by_price[fits])

    @cached_property
    def district(self) -> Ints:
        """A label for each site, shared by those that links join without passing a root that has fibre already."""
        return self.groups(self.is_usable & ~self.network.is_root[self.network.ends].any(axis=1))

    @cached_property
    def senders(self) -> Ints:
        """By arc."""
        return self.network.ends.reshape(-1)

    @cached_property
    def receivers(self) -> Ints:
        return self.network.ends[:, ::-1].reshape(-1)

    @cached_property
    def arcs(self) -> Ints:
        """Those that can be of use. Traffic counts from the last root that it passes, so none enters a root."""
        return np.flatnonzero(np.repeat(self.is_usable, 2) & ~self.network.is_root[self.receivers])

    @cached_property
    def arcs_into(self) -> sparse.csr_array:
        """(site, arc)"""
        shape = self.network.n_sites, len(self.senders)
        return sparse.csr_array((np.ones(len(self.arcs)), (self.receivers[self.arcs], self.arcs)), shape)

    @cached_property
    def wired_mbps(self) -> Floats:
        """By arc. Uplink runs against the arc that stands for it."""
        return self.network.wired_mbps[:, :: -1 if self.is_uplink else 1].reshape(-1)

    @cached_property
    def modes(self) -> McsModes:
        return list_modes(self.network.catalogue, SPARE_DB)

    @cached_property
    def closes(self) -> Bools:
        """(link, mode): whether the link can work so."""
        network, radio = self.network, self.modes.radio
        gain = np.column_stack([network.desired_gain, network.wired_mbps.max(axis=1)])[:, radio]
        keeps_units = network.is_pinned & network.is_built
        is_allowed = ~keeps_units[:, None] | (network.built_radio[:, None] == radio) | (self.modes.band < 0)
        return np.asarray((gain > 0) & (gain >= self.modes.least_gain) & is_allowed)

    @cached_property
    def price(self) -> Floats:
        """(link, radio), beyond what is prepaid. The last radio is the wire alone."""
        price = (self._dish_price - self.prepaid[:, None]).clip(min=0)
        return np.column_stack([price, np.zeros(self.network.n_links)])

    @cached_property
    def prepaid(self) -> Floats:
        """(link,) the least that every plan pays for a pinned link, whether or not it is of any use."""
        network = self.network
        if not network.is_pinned.any():
            return np.zeros(network.n_links)
        least = np.where(reach.dish_mbps(network) > 0, self._dish_price, np.inf).min(axis=1, initial=np.inf)
        may_have_sector = reach.possible_relays(network)[network.ends].any(axis=1)
        for sector, gain in zip(network.catalogue.sectors, network.sector_gain.T, strict=True):
            for other in reach.partners(network.catalogue, sector):
                price = self.client_price(other) if isinstance(other, Client) else 0.0
                least = np.where((gain > 0) & may_have_sector, np.minimum(least, price), least)
        return np.where(network.is_pinned & np.isfinite(least), least, 0.0)

    def client_price(self, client: Client) -> Floats:
        """(link,) with its least power. It is free where it is built."""
        network, price = self.network, np.full(self.network.n_links, float(client.price))
        is_this = network.built.product == network.catalogue.products.index(client)
        price[network.built.links[is_this.any(axis=1)]] = 0
        return np.asarray(price + self.power_price(client))

    def power_price(self, product: Product) -> float:
        """Of one unit at its least power."""
        return float(self.network.power_per_w * 10 ** (product.min_power_dbm / 10 - 3))

    @cached_property
    def _dish_price(self) -> Floats:
        """(link, radio), with the least power at both ends."""
        network = self.network
        power_price = np.array([self.power_price(radio) for radio in network.catalogue.radios])
        return np.asarray(network.radio_price + 2 * power_price)

    @cached_property
    def least_price(self) -> Floats:
        """Of each link; infinite if it can carry nothing."""
        return np.asarray(np.where(self.closes, self.price[:, self.modes.radio], np.inf).min(axis=1))

    @cached_property
    def typical_price(self) -> float:
        """Of the cheapest link that a site can have, where none is built, pinned or wired."""
        network = self.network
        is_new = self.is_usable & ~network.is_built & ~network.is_pinned & ~network.wired_mbps.any(axis=1)
        cheapest = np.full(network.n_sites, np.inf)
        np.minimum.at(cheapest, network.ends[is_new], self.least_price[is_new, None])
        return float(np.median(cheapest[np.isfinite(cheapest)])) if is_new.any() else 0.0

    def upgrade(self, arcs: Ints, modes: Ints) -> Floats:
        """What each mode costs beyond its link's least price."""
        return np.asarray(self.price[arcs // 2, self.modes.radio[modes]] - self.least_price[arcs // 2])

    @cached_property
    def radio_upgrade(self) -> Floats:
        """(link, radio) the same for each radio; infinite where it cannot work."""
        closes = self.closes @ (self.modes.radio[:, None] == np.arange(self.price.shape[1]))
        return np.where(closes, self.price - self.least_price[:, None], np.inf)

    @cached_property
    def is_usable(self) -> Bools:
        return np.isfinite(self.least_price)

    @cached_property
    def pays_site(self) -> Bools:
        """The sites that have a radio in every plan."""
        return self.is_pinned | (self.must_connect & ~self.is_optional & ~self.may_be_root & self.needs_radios)

    @cached_property
    def has_mast_to_pay(self) -> Bools:
        """The sites whose `site_cost` a plan may save."""
        return (self.network.site_cost > 0) & ~self.pays_site

    @cached_property
    def is_pinned(self) -> Bools:
        """The sites at either end of a pinned link."""
        return np.isin(np.arange(self.network.n_sites), self.network.ends[self.network.is_pinned])

    @cached_property
    def needs_radios(self) -> Bools:
        """The sites that have no wire."""
        return ~np.isin(np.arange(self.network.n_sites), self.network.ends[self.network.wired_mbps.any(axis=1)])

    @property
    def has_fibre_to_choose(self) -> bool:
        return bool((self.may_be_root & ~self.network.is_root).any() and self.must_connect.any())

    def among(self, sites: Ints) -> Self:
        """These sites, which must rise, and the links between them."""
        links = np.flatnonzero(np.isin(self.network.ends, sites).all(axis=1))
        network = self.network.cut(sites, links)
        return replace(self, network=network, served=self.served[sites], protected=self.protected[sites])

    @cached_property
    def graph(self) -> sparse.csr_array:
        return site_graph(self.network.n_sites, *self.network.ends[self.is_usable].T)

    def hops_from(self, sites: Ints) -> Floats:
        """(one of these sites, any site)"""
        return np.asarray(dijkstra(self.graph, False, sites, unweighted=True))

    def hops_from_nearest(self, among: Bools) -> Floats:
        return hops_to_roots(self.network.ends[self.is_usable], among)

    def in_reach(self, hops: Floats) -> Bools:
        return np.asarray(np.isfinite(hops) & (hops <= self.network.rules.max_hops))

    def groups(self, links: Bools) -> Ints:
        """A label for each site, shared by those that these links join."""
        return label_groups(self.network.ends[links], np.zeros(self.network.n_sites, bool))
