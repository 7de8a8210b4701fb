"""What one search over cells works on: a part of a city, and the links around it that it must hear and spare."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment import reach
from fdflow.models.equipment.cells import kept
from fdflow.models.equipment.cells.kernels import records
from fdflow.models.equipment.cells.kernels.move_kinds import MOVES
from fdflow.models.equipment.cells.kernels.records import EXTRA_HOPS, NONE, Problem, State
from fdflow.models.equipment.cells.offers import Offers
from fdflow.models.equipment.cells.paths import directions, path_tables, signal_tables
from fdflow.models.equipment.cells.products import channel_tables, product_tables
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.part import Part
from fdflow.physics.propagation import from_db

MOST_LINKS_AROUND = 250
"""That a search hears one by one. The rest of the city counts as a steady background."""

FADES_DB = (1.0, 2.0, 4.0, 7.0, 10.0)
"""The margins that the last stage tries to give each cell."""


@dataclass(frozen=True, eq=False)
class Space:
    """Positions are the city's."""

    part: Part
    around: Design  # the links outside the part that are heard one by one
    sites: Ints  # the members, then the part's roots, and then the ends of the links around
    links: Ints  # the part's, and then those around
    pinned: Ints  # the `pinned_dishes`, as positions in `links`. Each has the cell of that number, for good.
    offers: Offers
    problem: Problem

    @classmethod
    def of(cls, part: Part, city_design: Design) -> "Space":
        others = part.others(city_design)
        city, around = part.city, _loudest(part, others, MOST_LINKS_AROUND)
        outer = np.setdiff1d(city.ends[around.links], part.sites)
        sites = np.concatenate([part.members, part.sites[~part.is_member], outer])
        links, position = np.append(part.links, around.links), _positions(sites, city.n_sites)
        senders = position[city.ends[links]].ravel()
        offers = Offers.of(part.network)
        products = product_tables(city.catalogue, offers)
        gain, price = _gains_and_prices(part, links, products["products"]["n_channels"] > 0)
        gain[: len(part.links), :-1] *= offers.is_of_use
        pinned, radios = kept.pinned_dishes(part.network, gain, part.own(city_design))
        gain[pinned] *= radios[:, None] == np.arange(gain.shape[1])
        arcs = kept.arc_table(part.network, len(links))
        arcs["wired_mbps"], arcs["length_m"] = city.wired_mbps[links].ravel(), city.length_m[links].repeat(2)
        arcs["pinned_cell"].reshape(-1, 2)[pinned] = np.arange(len(pinned))[:, None]
        own = np.flatnonzero(gain[: len(part.links)].any(axis=1).repeat(2))
        own = own[np.lexsort((city.length_m[links[own // 2]], senders[own]))]
        arc_between = np.full((len(sites), len(sites)), NONE)
        arc_between[senders[own], senders[own ^ 1]] = own
        signals = np.flatnonzero(position[city.outside.site] != NONE)
        signals = signals[np.argsort(position[city.outside.site[signals]], kind="stable")]
        table = _site_table(part, others, sites)
        table["first_neighbour"], table["n_neighbours"] = _runs(senders[own], len(sites))
        table["first_signal"], table["n_signals"] = _runs(position[city.outside.site[signals]], len(sites))
        built_sectors, built_at = kept.built_sectors(part.network, arcs, senders)
        table["first_built"], table["n_built"] = _runs(built_at, len(sites))
        ends, n_members = city.ends[links], len(part.members)
        n_feeds = n_members * (2 if part.network.needs_protection.any() else 1)
        max_hops, n_idle = int(min(city.rules.max_hops, n_members)), int((~city.has_demand[part.members]).sum())
        problem = Problem(
            sites=table,
            limited_sites=np.flatnonzero(np.minimum(table["root_down_mbps"], table["root_up_mbps"]) < np.inf),
            neighbours=senders[own ^ 1],
            arc_between=arc_between,
            arcs=arcs,
            gain=gain,
            price=price,
            bearings=np.stack([directions(each.direction(ends.ravel(), ends[:, ::-1].ravel())) for each in city.media]),
            built_sectors=built_sectors,
            kept_links=kept.kept_links(arcs),
            kept_clients=np.full(n_feeds + len(pinned) + len(around.links), NONE),
            n_members=n_members,
            n_feeds=n_feeds,
            max_hops=max_hops,
            most_depth=max_hops + EXTRA_HOPS + n_idle * (n_feeds > n_members),
            min_angle_deg=float(city.rules.min_angle_deg),
            sites_fail=city.survive == "site",
            **products,
            **channel_tables(city.catalogue, others),
            **path_tables(city, sites),
            **signal_tables(city, signals),
        )
        return cls(part, around, sites, links, pinned, offers, problem)

    @property
    def position(self) -> Ints:
        """Of each of the city's sites among `sites`, or NONE."""
        return _positions(self.sites, self.part.city.n_sites)

    @property
    def first_around(self) -> int:
        """The search's number for the first link around."""
        return self.problem.n_feeds + len(self.pinned)

    def new_state(self, seed: int) -> State:
        """With nothing on the air. Most of the large arrays is never written to, and so takes no memory."""
        problem, n_sites = self.problem, len(self.sites)
        n_links = len(problem.kept_clients)
        n_cells, n_antennas = 2 * n_links + 2, 4 * n_links + 4  # a move may replace every antenna
        most_paths = int((problem.first_path[:, :, -1] - problem.first_path[:, :, 0]).max())
        state = State(
            places=np.zeros((3, n_sites), records.PLACE),
            cells=np.zeros((3, n_cells), records.CELL),
            links=np.zeros((3, n_links), records.LINK),
            tally=np.zeros(3, records.TALLY),
            antennas=np.zeros((2, n_antennas), records.ANTENNA),
            path_gains=np.zeros((n_antennas, most_paths), np.float32),
            coupling=np.zeros((n_antennas, n_antennas), np.float32),
            loudest_mw=np.zeros((2, 2 * n_cells, n_antennas), np.float32),
            groups=np.zeros((2, 2 * n_cells), records.GROUP),
            heard_mw=np.zeros((2, 2, n_antennas)),
            flows=np.zeros((n_links, 2), records.FLOW),
            uses=np.zeros((n_cells + n_sites, 2), records.USE),
            visits=np.zeros(max(n_sites, n_cells), records.VISIT),
            orphans=np.zeros(n_links, np.int64),
            weighted_paths=np.zeros(most_paths, np.float32),
            piece_stage=np.zeros(len(problem.piece_price), np.int64),
            stages=np.zeros(max(1, len(self.part.budget)), records.STAGE),
            free_links=np.arange(self.first_around),
            fades=from_db(np.array(FADES_DB)),
            move_shares=np.ones(len(MOVES)),
            weights=np.zeros(1, records.WEIGHTS),
            rng=np.array([seed], np.uint64),
        )
        state.uses["limit"], state.flows["most_wanted_mw"] = records.FULL, np.inf
        state.stages["limit"], state.stages["price"] = np.inf, 1.0
        return state


def _positions(sites: Ints, n_sites: int) -> Ints:
    position = np.full(n_sites, NONE)
    position[sites] = np.arange(len(sites))
    return position


def _runs(rising: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each number first comes, and how often."""
    return np.searchsorted(rising, np.arange(count)), np.bincount(rising, minlength=count)


def _loudest(part: Part, others: Design, most_links: int) -> Design:
    """All links at the part's own sites, and then whole sectors and dishes by how well any of their sites is heard."""
    city, on_air = part.city, others.rows(others.has_radio)
    if len(on_air.links) <= most_links:
        return on_air
    ends, bands, loudness = city.ends[on_air.links], on_air.bands(city.catalogue), np.zeros(len(on_air.links))
    for band in np.unique(bands):
        loudness[bands == band] = city.media[band].loudness(part.sites)[ends[bands == band]].max(axis=1)
    loudness[np.isin(ends, part.sites).any(axis=1)] = np.inf
    of_unit = np.zeros(len(on_air.units))
    np.maximum.at(of_unit, on_air.unit_at, loudness[:, None])
    loudness = of_unit[on_air.unit_at].max(axis=1)
    return on_air.rows(loudness >= np.sort(loudness)[-most_links])


def _gains_and_prices(part: Part, links: Ints, has_channel: Bools) -> tuple[Floats, Floats]:
    """The `gain` and the `price` of a `Problem`. A pinned link that is built has its own product alone."""
    city, catalogue = part.city, part.city.catalogue
    n_radios, n_band_products = len(catalogue.radios), len(catalogue.band_products)
    gain, price = np.zeros((2, len(links), len(catalogue.products) + 1))
    gain[:, :n_radios], price[:, :n_radios] = city.desired_gain[links], city.radio_price[links]
    has_bearing = np.ptp(city.xyz_m[city.ends[links], :2], axis=1).any(axis=1)
    is_all_round = np.array([sector.width_deg >= 360 for sector in catalogue.sectors], bool)
    gain[:, n_radios:n_band_products] = city.sector_gain[links] * (has_bearing[:, None] | is_all_round)
    gain[:, -1] = city.wired_mbps[links].any(axis=1) & ~city.is_pinned[links]
    gain *= has_channel
    built = part.network.built.rows(part.network.is_pinned[part.network.built.links])
    gain[built.links] *= built.product.min(axis=1)[:, None] == np.arange(gain.shape[1])
    return gain, price


def _site_table(part: Part, others: Design, sites: Ints) -> Records:
    """No site asks for what no plan could give it. A root's fibre has what the other links leave of it."""
    city, table, rules = part.city, np.zeros(len(sites), records.SITE), part.city.rules
    members, own = table[: len(part.members)], part.members
    members["down_mbps"], members["up_mbps"] = city.downlink_mbps[own], city.uplink_mbps[own]
    members["asks"] = city.has_demand[own] & reach.servable(part.network)[part.is_member]
    members["needs_protection"] = city.needs_protection[own] & reach.protectable(part.network)[part.is_member]
    members["share"] = city.survive_share[own] * members["needs_protection"]
    for name in ("fibre_cost", "site_cost", "relay_cost", "can_relay"):
        members[name] = getattr(city, name)[own]
    table["site_cost"][len(own) : len(part.sites)] = city.site_cost[sites[len(own) : len(part.sites)]]
    table["most_units"] = table["root_down_mbps"] = table["root_up_mbps"] = np.inf
    in_part, ends = slice(len(part.sites)), city.ends[others.links]
    table["most_units"][in_part] = np.broadcast_to(rules.max_neighbours, city.n_sites)[sites[in_part]]
    for name, limit_mbps, mbps, at in (
        ("root_down_mbps", rules.root_downlink_mbps, others.downlink_mbps, ends),
        ("root_up_mbps", rules.root_uplink_mbps, others.uplink_mbps, ends[:, ::-1]),
    ):
        used_mbps = np.maximum(mbps, others.reserved_mbps * (city.survive is not None))
        left_mbps = limit_mbps - np.bincount(at.ravel(), used_mbps.ravel(), city.n_sites)
        table[name][in_part] = left_mbps[sites[in_part]].clip(min=0)
    return table
