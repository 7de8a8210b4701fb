"""Why a site is left out or exposed where the other sites' traffic cannot be to blame."""

import math
from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from fdflow.core.arrays import Bools
from fdflow.core.plans import Unserved
from fdflow.models.equipment import reach
from fdflow.models.equipment.chains import Chain, Chains
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.money_reasons import MoneyReasons
from fdflow.models.equipment.network import EquipmentNetwork

_PARTS = 10_000  # of a site's demand, since the flow is found in whole numbers
_CHAIN_WORK = 2_000_000  # chains × links, which takes some seconds; the sites beyond that get no such cause


class EmptyAir:
    def __init__(self, network: EquipmentNetwork, design: Design) -> None:
        self._network, self._design = network, design
        self._tries_left = _CHAIN_WORK // (1 + network.n_links)

    def narrow_paths(self, site: int, direction: reach.Direction) -> Unserved | None:
        """If all its paths together cannot carry its demand, even with no other site served."""
        network, demand_mbps = self._network, direction.demand_mbps[site]
        if self._has_chain[site]:
            return None
        if (most_mbps := self._most_mbps(site, direction, reach.possible_relays(network))) < demand_mbps:
            return Unserved(
                "demand",
                f"It asks for {demand_mbps:,g} Mbit/s of {direction.name}. With the best radio on each link and no "
                f"other traffic, all its paths to a root carry about {round(most_mbps, 1):,g} Mbit/s together.",
                "Lower its demand, add a faster radio to the catalogue or a relay on the longest hop, or give it a "
                "fibre_cost.",
            )
        has_wire = np.isin(np.arange(network.n_sites), network.ends[network.wired_mbps.any(axis=1)])
        has_two = (network.rules.max_neighbours >= 2) | has_wire | network.offers_sectors
        if self._most_mbps(site, direction, reach.possible_roots(network) | network.can_relay & has_two) < demand_mbps:
            return Unserved(
                "rules",
                "Its traffic must pass a site that may have only one radio, and a relay needs two.",
                "Raise max_radios or rules.max_neighbours on the way, or give it a fibre_cost.",
            )
        return None

    def missed(self, site: int, money: MoneyReasons) -> Unserved | None:
        """If a chain of links would do on channels that the plan leaves unused, only money or the search failed."""
        network, is_exposed = self._network, bool(self._design.exposed[site])
        share = network.survive_share[site] if is_exposed else 1.0
        if not (chain := self._free_chain(site, share)):
            return None
        if lacking := money.at_price(site, chain.price, "New links on channels of their own would cost about"):
            return lacking
        root, *relays, _ = (network.site_ids[each] for each in chain.sites)
        way = f"{'A second' if is_exposed else 'A'} path from {root}"
        way += f" over {len(relays)} relay{'s' * (len(relays) > 1)}, the first of them {relays[0]}," if relays else ""
        return Unserved(
            "search",
            f"{way} has the rate for it on channels that the plan leaves unused, for about {chain.price:,.0f}. The "
            "search found no plan with it, though the other sites' traffic is not in the way.",
            "Plan for longer or with another seed, or list that path's links in input.required_links.",
        )

    def _free_chain(self, site: int, share: float) -> Chain | None:
        if self._tries_left <= 0 or self._on_free_channels is None:
            return None
        self._tries_left -= 1
        avoids = self._feeding(site) if self._design.exposed[site] else False
        for chain in self._on_free_channels.tries(site, share, avoids=avoids):
            if math.isfinite(chain.price) or self._tries_left <= 0:
                return chain if math.isfinite(chain.price) else None
            self._tries_left -= 1
        return None

    @cached_property
    def _has_chain(self) -> Bools:
        network, has_chain = self._network, np.ones(self._network.n_sites, bool)
        sites = np.flatnonzero(~self._design.served)
        has_chain[sites] = np.isfinite(Chains(network, Design.empty(network)).estimates(sites))
        return has_chain

    @cached_property
    def _on_free_channels(self) -> Chains | None:
        """With only the products that have an unused channel of each width."""
        network, catalogue, design = self._network, self._network.catalogue, self._design
        channels, used = catalogue.channels, np.unique(design.channel[design.has_radio])
        every = np.arange(len(channels))
        is_unused = ~((channels.overlap(every, used) > 0) & (channels.band[:, None] == channels.band[used])).any(axis=1)
        is_free = np.array(
            [
                set(channels.width_mhz[own]) == set(channels.width_mhz[own[is_unused[own]]])
                for own in map(catalogue.channels_of, catalogue.band_products)
            ]
        )
        dishes, sectors = np.split(is_free, [len(catalogue.radios)])
        free = replace(network, desired_gain=network.desired_gain * dishes, sector_gain=network.sector_gain * sectors)
        return Chains(free, design) if is_free.any() else None

    def _feeding(self, site: int) -> Bools:
        """The site, and where sites may fail, all that its traffic passes."""
        network, design = self._network, self._design
        ends, is_outward = network.ends[design.links], design.downlink_mbps + design.uplink_mbps[:, ::-1] > 0
        graph = nx.DiGraph(np.column_stack([ends[is_outward], ends[:, ::-1][is_outward]]).tolist())
        passed = nx.ancestors(graph, site) if network.survive == "site" and site in graph else set()
        return np.isin(np.arange(network.n_sites), [site, *passed])

    def _most_mbps(self, site: int, direction: reach.Direction, may_pass_on: Bools) -> float:
        """A maximum flow, rounded up, and no more than its demand."""
        network, demand_mbps = self._network, direction.demand_mbps[site]
        core, roots = network.n_sites, np.flatnonzero(reach.possible_roots(network))
        inner, outer = network.ends[:, ::-1].ravel(), network.ends.ravel()
        parts = np.ceil((direction.most_mbps.ravel() / demand_mbps).clip(max=1) * _PARTS) * may_pass_on[inner]
        tails, heads = np.append(inner, np.full(len(roots), core)), np.append(outer, roots)
        capacity = np.append(parts, np.full(len(roots), _PARTS)).astype(np.int32)
        graph = csr_array((capacity, (tails.astype(np.int32), heads.astype(np.int32))), (core + 1, core + 1))
        return float(demand_mbps * min(1.0, maximum_flow(graph, core, site).flow_value / _PARTS))
