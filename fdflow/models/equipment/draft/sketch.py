"""Chains between one choice of sources: setting them up for the kernels, and reading them as a design."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.equipment.branches import with_fibre
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.draft.dishes import Dishes
from fdflow.models.equipment.draft.kernels import records
from fdflow.models.equipment.draft.kernels.anneal import anneal
from fdflow.models.equipment.draft.kernels.records import AZIMUTH_BINS, FIBRE, NONE, RADIOS, TRUNK, Chains, Town
from fdflow.models.equipment.draft.sources import Sources
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.scenario.channel_table import NO_CHANNEL


@dataclass(frozen=True)
class SketchParams:
    """Costs are in the price of a common dish."""

    left_out: float = 9.0  # the search may still hang such a site on a chain
    left_out_hub: float = 25.0  # its trunk is paid for whether or not it has a chain
    per_excess: float = 5.0  # for each typical site's traffic, or each radio, above a limit
    temperatures: tuple[float, float] = (0.25, 0.02)  # warm enough at first to open and close chains


PARAMS = SketchParams()


class Sketch(NamedTuple):
    is_open: Bools  # (source,)
    chains: Chains
    cost: float  # estimated, with the nuisance of its links and what exceeds a limit


class Air(NamedTuple):
    """How much of it the common band has around each source."""

    share: Floats  # (site,)
    excess_cost: Floats  # (site,) for all of it once more
    caution: float  # the factor on each link's nuisance


class Sketcher:
    def __init__(self, network: EquipmentNetwork, dishes: Dishes, sources: Sources, random: np.random.Generator):
        self._network, self._dishes, self._sources, self._random = network, dishes, sources, random
        self._is_hub, self._town = sources.trunk != NONE, _new_town(network, dishes, sources)
        fibre = np.where(network.is_root, 0.0, network.fibre_cost)[sources.site]
        trunk = network.radio_price[sources.trunk, sources.radio] + network.relay_cost[sources.site]
        self.source_cost = np.where(self._is_hub, trunk, fibre) / dishes.unit
        self._link_cost = cache(lambda caution: dishes.price + caution * dishes.nuisance)

    def sketch(self, is_open: Bools, air: Air, start: Sketch | None, moves_per_site: float, warmth: float) -> Sketch:
        town = self._opened(is_open, air)
        state = self._state(town, is_open, start)
        first, last = PARAMS.temperatures
        cost = (town.excess_cost * (-town.limit).clip(min=0)).sum()  # of the trunks alone
        cost += anneal(town, state, int(moves_per_site * len(town.free)), max(warmth * first, last), last)
        return Sketch(is_open, state, float(self.source_cost[is_open].sum() + cost))

    def excess_air(self, sketch: Sketch, air: Air) -> Floats:
        """(source,) what it costs to exceed its air."""
        used, limit = sketch.chains.used[:, :AZIMUTH_BINS], self._opened(sketch.is_open, air).limit[:, :AZIMUTH_BINS]
        return np.asarray(air.excess_cost[self._sources.site] * (used - limit).clip(min=0).mean(axis=1))

    def _opened(self, is_open: Bools, air: Air) -> Town:
        town, sources, dishes = self._town, self._sources, self._dishes
        hubs, sites = np.flatnonzero(is_open & self._is_hub), town.sites.copy()
        sites["hub"][sources.site[hubs]], sites["left_out_cost"][sources.site[hubs]] = hubs, PARAMS.left_out_hub
        sites["left_out_cost"] *= max(1.0, air.caution)
        has_link = ((town.between[sources.site] != NONE) & is_open[:, None]).T
        order = np.argsort(~has_link, axis=1, kind="stable")
        limit, excess_cost = town.limit.copy(), town.excess_cost.copy()
        limit[:, :AZIMUTH_BINS] = air.share[sources.site, None]
        excess_cost[:, :AZIMUTH_BINS] = air.excess_cost[sources.site, None] / AZIMUTH_BINS
        # A trunk is one of its root's radios, and in the common band it takes up air there.
        trunk_air = dishes.top_air[sources.trunk[hubs], sources.radio[hubs]]
        limit[:, :AZIMUTH_BINS] -= np.bincount(sources.root[hubs], trunk_air, len(limit))[:, None]
        limit[:, RADIOS] -= np.bincount(sources.root[hubs], minlength=len(limit))
        return town._replace(
            sites=sites,
            free=np.setdiff1d(np.flatnonzero(self._network.has_demand), sources.site[is_open & ~self._is_hub]),
            sources_at=np.ascontiguousarray(np.where(np.take_along_axis(has_link, order, axis=1), order, NONE)),
            n_sources_at=has_link.sum(axis=1),
            link_cost=self._link_cost(air.caution),
            limit=limit,
            excess_cost=excess_cost,
        )

    def _state(self, town: Town, is_open: Bools, start: Sketch | None) -> Chains:
        """With the start's chains, but for the sites that have fibre now. Each other site is a chain by itself."""
        n_sites = len(town.sites)
        chains, entries = np.zeros(n_sites + 3, records.CHAIN), np.zeros((n_sites + 3, 2), records.ENTRY)
        sites, chain_of = np.zeros((n_sites + 3, records.MOST_SITES), np.int64), np.full(n_sites, NONE)
        entries["source"] = NONE
        if start is not None:
            old, is_free = start.chains, np.isin(np.arange(n_sites), town.free)
            is_kept = is_free[old.sites] & (np.arange(records.MOST_SITES) < old.chains["n_sites"][:, None])
            is_kept[-2:] = False
            sites[:] = np.take_along_axis(old.sites, np.argsort(~is_kept, axis=1, kind="stable"), axis=1)
            chains["n_sites"], chain_of[is_free] = is_kept.sum(axis=1), old.chain_of[is_free]
            entries["source"] = np.where(is_open[old.entries["source"]], old.entries["source"], NONE)
        loose = town.free[chain_of[town.free] == NONE]
        chain_of[loose] = empty = np.flatnonzero(chains["n_sites"] == 0)[: len(loose)]
        sites[empty, 0], chains["n_sites"][empty] = loose, 1
        rng = self._random.integers(2**63, size=1, dtype=np.uint64)
        return Chains(chains, sites, entries, chain_of, np.zeros(town.limit.shape), rng)

    def design_of(self, sketch: Sketch) -> Design:
        """Its links have radios but no channels. Traffic only marks those that carry some with nothing failed."""
        network, sources, dishes, state = self._network, self._sources, self._dishes, sketch.chains
        hubs = np.flatnonzero(sketch.is_open & self._is_hub)
        normal_mbps, most_mbps = self._loads(state)
        normal_mbps[sources.trunk[hubs]] = most_mbps[sources.trunk[hubs]] = dishes.site_mbps
        radio = dishes.radio[dishes.level(most_mbps), np.arange(network.n_links)]
        radio[sources.trunk[hubs]] = sources.radio[hubs]
        links, roots = np.flatnonzero(most_mbps), sources.site[sketch.is_open & ~self._is_hub]
        start, nothing = with_fibre(network, roots[~network.is_root[roots]]), np.zeros((len(links), 2))
        return replace(
            DishPairs.of(network, start),
            served=start.served | np.isin(np.arange(network.n_sites), network.ends[links]),
            links=links,
            uplink_mbps=nothing,
            downlink_mbps=nothing + normal_mbps[links, None],
            reserved_mbps=nothing,
            radio=radio[links],
            channel=np.full(len(links), NO_CHANNEL),
            channel_mhz=nothing[:, 0],
            phase=np.zeros(len(links), np.int64),
            power_dbm=nothing,
        ).as_design(network)

    def _loads(self, state: Chains) -> tuple[Floats, Floats]:
        """Of each link but the trunks: with nothing failed, and at its most."""
        normal_mbps, most_mbps = np.zeros((2, self._network.n_links + 1))  # the last stands for NONE
        for chain in np.flatnonzero((state.chains["n_sites"] > 0)[:-2] & (state.entries["source"][:-2, 0] != NONE)):
            sites, (first, last) = state.sites[chain, : state.chains["n_sites"][chain]], state.entries[chain]
            is_ring, about = last["source"] != NONE, self._town.sites[sites]
            links = [first["link"], *self._town.between[sites[:-1], sites[1:]], last["link"] if is_ring else NONE]
            demand_mbps, owed_mbps = (np.append(0.0, about[name].cumsum()) for name in ("demand_mbps", "owed_mbps"))
            normal_mbps[links] = np.abs(first["normal_mbps"] - demand_mbps).round(6)
            most_mbps[links] = np.max([normal_mbps[links], owed_mbps, owed_mbps[-1] - owed_mbps], axis=0)
        return normal_mbps[:-1], most_mbps[:-1]


def _new_town(network: EquipmentNetwork, dishes: Dishes, sources: Sources) -> Town:
    """With no source open."""
    sites, about = np.zeros(network.n_sites, records.SITE), np.zeros(len(sources.site), records.SOURCE)
    sites["demand_mbps"] = np.maximum(network.uplink_mbps, network.downlink_mbps)
    sites["owed_mbps"] = sites["demand_mbps"] * network.survive_share * network.needs_protection
    sites["relay_cost"] = np.where(network.can_relay, network.relay_cost / dishes.unit, np.inf)
    sites["left_out_cost"], sites["hub"] = PARAMS.left_out, NONE
    sites["n_neighbours"] = np.bincount(network.ends.ravel(), minlength=network.n_sites)
    sites["first"] = sites["n_neighbours"].cumsum() - sites["n_neighbours"]
    neighbours = network.ends[:, ::-1].ravel()[np.lexsort((network.length_m.repeat(2), network.ends.ravel()))]
    between = np.full((network.n_sites, network.n_sites), NONE, np.int32)
    between[*network.ends.T] = between[*network.ends.T[::-1]] = np.arange(network.n_links)
    # Where more than half of the demand must survive, a trunk's load depends on which root has failed.
    fails_apart = network.survive == "site" and (2 * sites["owed_mbps"] > sites["demand_mbps"]).any()
    about["site"], about["root"], about["trunk"] = sources.site, sources.root, sources.trunk
    about["failure"] = sources.root * fails_apart
    rules, is_hub = network.rules.at_sites(sources.site), sources.trunk != NONE
    limit = np.full((len(about), TRUNK + 1 + about["failure"].max()), np.inf)
    limit[:, RADIOS] = rules.max_neighbours - 1.0 * is_hub
    limit[:, FIBRE] = np.maximum(rules.root_uplink_mbps, rules.root_downlink_mbps)
    limit[is_hub, TRUNK:] = dishes.top_mbps[sources.trunk, sources.radio][is_hub, None]
    excess_cost = np.full(limit.shape, PARAMS.per_excess / dishes.site_mbps)
    excess_cost[:, RADIOS] = PARAMS.per_excess
    east_m, north_m, _ = np.moveaxis(network.xyz_m - network.xyz_m[sources.site, None], 2, 0)
    nothing = np.zeros(0, np.int64)
    return Town(
        sites=sites,
        sources=about,
        free=nothing,
        neighbours=np.append(neighbours, 0),
        between=between,
        azimuth_bin=np.arctan2(east_m, north_m) / (2 * np.pi) % 1 * AZIMUTH_BINS,
        sources_at=nothing,
        n_sources_at=nothing,
        level_mbps=dishes.level_mbps,
        link_cost=dishes.price,
        channel_share=dishes.channel_share,
        claim_deg=dishes.claim_deg,
        limit=limit,
        excess_cost=excess_cost,
        max_hops=int(min(network.rules.max_hops, network.n_sites)),
        roots_fail=network.survive == "site",
    )
