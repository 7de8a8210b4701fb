"""A part of a planned network, set up for the kernels, in which the rest is heard and protected.

Links outside keep their routes and what they must carry. The most closely coupled are on the air in the window, where
their powers follow. The others add to its noise.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import Records
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.branches import hops_to_roots, label_groups, roots_of, rows_at
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search import records
from fdflow.models.equipment.search.anneal import AnnealState, Snapshot, anneal
from fdflow.models.equipment.search.changes import FREE, Reluctance, price_changes
from fdflow.models.equipment.search.far_forecast import FarForecast
from fdflow.models.equipment.search.menu import Menu
from fdflow.models.equipment.search.records import NONE, Graph, OnAir, Routing
from fdflow.models.equipment.search.routes import NOTHING, PROTECTION, SERVICE
from fdflow.models.equipment.search.tables import build_radios
from fdflow.models.equipment.search.transmission import (
    BOOST_DB,
    HEARD,
    IDLE_MBPS,
    LEAST_DBM,
    N_AIR_ROWS,
    POWER_DBM,
    SENT,
    WEIGHT,
)


@dataclass(frozen=True)
class SpaceParams:
    heard_links: int = 160  # outside; each slows every move
    spare_slots: int = 40  # for a move's new settings, which come before the old ones go
    power_steps: int = 12  # after one move


PARAMS = SpaceParams()
_NO_POSITIONS = np.zeros(0, np.int64)


class Scope(NamedTuple):
    """What a search may change. Positions are the network's, and rise."""

    members: Ints = _NO_POSITIONS  # whole branches; new roots only with all their branches
    offered: Ints = _NO_POSITIONS  # links among the members and roots
    tunable: Ints = _NO_POSITIONS  # links outside that may take another setting
    margin_db: float = 0.0  # on the links inside: room for those that are planned elsewhere, at once or later
    far: FarForecast | None = None


class SearchSpace:
    def __init__(self, network: EquipmentNetwork, design: DishPairs, scope: Scope) -> None:
        self.network, self.menu, self._scope = network, Menu(network.catalogue), scope
        is_inside = rows_at(network, design, scope.members) | np.isin(design.links, scope.offered)
        inside, outside = np.union1d(scope.offered, design.links[is_inside]), design.rows(~is_inside)
        is_heard = self._choose_heard(np.union1d(inside, scope.tunable), outside)
        self._unheard, self._n_inside = outside.rows(~is_heard), len(inside)
        self.links = np.concatenate([inside, outside.links[is_heard]])
        self.sites = np.concatenate([scope.members, np.setdiff1d(network.ends[self.links], scope.members)])
        most_mbps = self.menu.most_mbps(network, self.links)
        is_fixed = ~np.isin(outside.links[is_heard], scope.tunable)
        is_other_radio = outside.radio[is_heard, None] != self.menu.mode_records["radio"]
        most_mbps[len(inside) :][is_fixed[:, None] & is_other_radio] = -1.0
        self.radios = build_radios(network, self.menu, self.links, most_mbps, self._unheard, scope.far)
        self.radios.gain[: len(inside)] *= 10 ** (-scope.margin_db / 10)
        self._piece_price = self.radios.piece_price.copy()
        self.prefer(None, FREE)
        self.leave_routes(design.rows(_NO_POSITIONS))

    def _choose_heard(self, free: Ints, outside: DishPairs) -> Bools:
        """Those at the same sites, and then those that the free links could disturb most for their own signal."""
        network, rows = self.network, np.flatnonzero(outside.has_radio)
        if network.has_far_field and len(free):
            rows = rows[rows_at(network, outside, network.media[0].heard_sites(np.unique(network.ends[free])))[rows]]
        harm = np.zeros(len(outside.links))
        if len(rows) > PARAMS.heard_links:
            arcs, radios = outside.arcs[rows].ravel(), outside.radio[rows].repeat(2)
            wanted_mw = network.desired_gain[arcs // 2, radios] * 10 ** (outside.power_dbm[rows].ravel() / 10)
            sample = free[:: 1 + len(free) // 400]
            for radio in np.unique(self.menu.antenna_of_radio[radios]):
                sources = (2 * sample[:, None] + np.arange(2)).ravel()
                amplitude = np.zeros(len(arcs))
                for victims, _, gain in network.blocks(arcs, radios, sources, np.full(len(sources), radio)):
                    amplitude[victims] = np.sqrt(gain).sum(axis=1)
                harm[rows] += (amplitude / np.sqrt(wanted_mw)).reshape(-1, 2).max(axis=1)
        is_heard = rows_at(network, outside, network.ends[free])
        is_heard[rows[np.argsort(-harm[rows], kind="stable")[: PARAMS.heard_links]]] = True
        return is_heard

    def start(self, design: DishPairs, weighting: Records, seed: int, holds_powers: bool) -> AnnealState:
        """The kernels' state for a design that agrees with the window's outside, without the links that no tree can
        carry, or that leave no room for a pinned one. With `holds_powers` no link falls below its old power."""
        graph = self._new_graph(design, seed)
        graph.arcs["old_dbm"] = graph.kept_arcs["old_dbm"] = self.changes.old_dbm.ravel() if holds_powers else LEAST_DBM
        n_sites, n_members = len(self.sites), len(self._scope.members)
        routing = Routing(np.zeros(n_sites, records.VISIT), *np.zeros((5, n_sites), np.int32))
        n_held = np.isin(self.links, design.links) | (graph.links["least_mbps"] > 0)
        n_ends = 2 * (min(self._n_inside, 2 * n_members) + int(n_held.sum()) + PARAMS.spare_slots)
        air = OnAir(
            ends=np.zeros(n_ends, records.END),
            gain=np.zeros((n_ends, n_ends), np.float32),
            now=np.zeros((N_AIR_ROWS, n_ends)),
            kept=np.zeros((N_AIR_ROWS, n_ends)),
            piece_users=np.zeros((2, len(self.radios.piece_price)), np.int32),
            failing=np.zeros(n_ends, np.int32),
            bins=np.zeros((len(self.radios.channels) + 1, 12)),
            raised=np.zeros((PARAMS.power_steps, 2), np.int32),
        )
        given = self._given(graph, design)
        state = AnnealState(graph, routing, air, Snapshot(graph.sites.copy(), graph.links.copy(), graph.arcs.copy()))
        for links in self._branches(graph, given):
            if not anneal(state, self.radios, weighting, given, links, 0):
                self._adopt_one_by_one(state, weighting, given, links)
        is_shut_out = self.network.is_pinned[self.links] & (graph.links["slot"] == NONE)
        is_in_the_way = rows_at(self.network, design, self.network.ends[self.links[is_shut_out]])
        is_in_the_way &= np.isin(design.links, self.links[: self._n_inside]) & ~self.network.is_pinned[design.links]
        return self.start(design.rows(~is_in_the_way), weighting, seed, holds_powers) if is_in_the_way.any() else state

    def _adopt_one_by_one(self, state: AnnealState, weighting: Records, given: Snapshot, branch: Ints) -> None:
        """The pinned links first, and then from the roots outwards each other link that can be routed."""
        graph, ends = state.graph, np.column_stack([given.links["first"][branch], given.links["second"][branch]])
        is_pinned = given.links["is_pinned"][branch]
        if not anneal(state, self.radios, weighting, given, branch[is_pinned], 0):
            # Their radios cannot carry their own sites' demand, so they start idle.
            graph.sites["aim"][ends[is_pinned]] = graph.kept_sites["aim"][ends[is_pinned]] = NOTHING
            anneal(state, self.radios, weighting, given, branch[is_pinned], 0)
        hops, taken = hops_to_roots(ends, graph.sites["is_root"])[ends].sum(axis=1), _NO_POSITIONS
        for link in branch[~is_pinned][np.argsort(hops[~is_pinned], kind="stable")]:
            idle = taken[graph.links["role"][taken] == records.OFF]  # they may lead to this one
            if anneal(state, self.radios, weighting, given, np.append(idle, link), 0):
                taken = np.append(taken, link)

    def run(self, state: AnnealState, weighting: Records, n_moves: int) -> None:
        anneal(state, self.radios, weighting, state.best, _NO_POSITIONS, n_moves)

    def prefer(self, earlier: Design | None, reluctance: Reluctance) -> None:
        """Prices each change to the built links, and to this design."""
        self.changes = price_changes(self.network, self.links, earlier, reluctance)
        self.radios.price[:] = self.changes.price

    def leave_routes(self, routed: DishPairs) -> None:
        """These whole branches keep their links and their routes, which need not be a tree. New traffic goes on top."""
        self._routed, self._routed_rows = self._held(routed)

    def confine(self, is_open: Bools, is_paid: Bools) -> None:
        """To these channels, and to those of pinned links. Only spectrum outside the paid ones has a price."""
        channels, old_channel = self.radios.channels, self.changes.old_channel
        channels["is_open"], self.radios.piece_price[:] = is_open, self._piece_price
        channels["is_open"][old_channel[np.isinf(self.changes.per_retune) & (old_channel != NONE)]] = True
        for channel in channels[is_paid]:
            self.radios.piece_price[channel["first_piece"] : channel["end_piece"]] = 0.0

    def reset_outside_powers(self, state: AnnealState, design: DishPairs) -> None:
        """Takes the links outside back to their powers in the design.

        Two that have driven each other to full power would stay there, long after the link that began it has gone.
        """
        air, links, (held, rows) = state.air, state.graph.links, self._held(design)
        is_fixed = ~links["is_tunable"][rows] & (links["slot"][rows] != NONE)
        ends = (2 * links["slot"][rows[is_fixed], None] + np.arange(2)).ravel()
        change_db = np.minimum(held.power_dbm[is_fixed].ravel() - air.now[POWER_DBM, ends], 0.0)
        factor = 10 ** (change_db / 10)
        for phase in range(2):
            air.now[HEARD + phase] += (air.now[SENT + phase, ends] * (factor - 1)) @ air.gain[ends]
            air.now[SENT + phase, ends] *= factor
            air.now[WEIGHT + phase, ends ^ 1] /= factor
        air.now[POWER_DBM, ends] += change_db
        air.now[BOOST_DB, ends] += change_db
        air.now[BOOST_DB, ends[air.now[POWER_DBM, ends] == air.ends["least_dbm"][ends]]] = 0.0
        air.kept[:] = air.now

    def now(self, state: AnnealState) -> Snapshot:
        """The state as it stands, whether or not every receiver works."""
        links, arcs = state.graph.links, state.graph.arcs.copy()
        on_air = links["slot"] != NONE
        powers_dbm = state.air.kept[POWER_DBM].reshape(-1, 2)[links["slot"][on_air]]
        arcs.reshape(-1, 2)["power_dbm"][on_air] = powers_dbm
        return Snapshot(state.graph.sites, links, arcs)

    def _held(self, design: DishPairs) -> tuple[DishPairs, Ints]:
        """The design's rows whose links the window has, and the positions of those in it."""
        position = np.full(self.network.n_links, NONE)
        position[self.links] = np.arange(len(self.links))
        held = design.rows(position[design.links] != NONE)
        return held, position[held.links]

    def _new_graph(self, design: DishPairs, seed: int) -> Graph:
        """With the design's fibre, and no links."""
        network, n_sites, n_links = self.network, len(self.sites), len(self.links)
        position = np.full(network.n_sites, NONE)
        position[self.sites] = np.arange(n_sites)
        ends, is_inside = position[network.ends[self.links]], np.arange(n_links) < self._n_inside
        links, arcs = np.zeros(n_links, records.LINK), np.zeros(2 * n_links, records.ARC)
        links["first"], links["second"] = ends.T
        links["slot"] = links["mode"] = NONE
        for name in ("old_channel", "old_phase", "per_retune"):
            links[name] = getattr(self.changes, name)
        links["least_mbps"] = self._least_mbps(design)
        links["is_pinned"] = network.is_pinned[self.links]
        links["is_tunable"] = is_inside | np.isin(self.links, self._scope.tunable)
        wired_mbps, with_radio = network.wired_mbps[self.links], self._routed_rows[self._routed.has_radio]
        wired_mbps[self._routed_rows] -= self._routed.reserved_mbps  # the radio carries that much more
        arcs["wired_mbps"], links["is_pinned"][self._routed_rows] = wired_mbps.ravel(), True
        links["least_mbps"][with_radio] = links["least_mbps"][with_radio].clip(min=IDLE_MBPS)
        between = np.full((n_sites, n_sites), NONE, np.int32)
        between[ends[is_inside, 0], ends[is_inside, 1]] = np.arange(self._n_inside)
        between = np.maximum(between, between.T)
        is_owned = network.is_built[self.links] | self.changes.stays | network.wired_mbps[self.links].any(axis=1)
        appeal_m = np.where(is_inside, network.length_m[self.links] * ~is_owned, np.inf)
        choices = (np.lexsort((appeal_m.repeat(2), ends.ravel())) // 2).astype(np.int32)
        sites = self._new_sites(design, ends, between)
        tally = np.zeros(3, records.TALLY)
        tally["cost"] = sites["fibre_cost"][sites["is_root"] & sites["is_member"]].sum()
        tally["n_unserved"] = ((sites["asks"] != NOTHING) & (sites["gets"] == NOTHING)).sum()
        tally["n_unserved"][2] = n_sites + 1
        return Graph(
            sites=sites,
            links=links,
            arcs=arcs,
            kept_sites=sites.copy(),
            kept_links=links.copy(),
            kept_arcs=arcs.copy(),
            choices=choices,
            in_use=np.zeros_like(choices),
            between=between,
            urgency=np.ones(n_links),
            touched_sites=np.zeros(n_sites, np.int32),
            touched_links=np.zeros(n_links, np.int32),
            counts=np.zeros(1, records.COUNTS),
            tally=tally,
            rng=np.array([seed], np.uint64),
            n_members=len(self._scope.members),
            max_hops=int(min(network.rules.max_hops, n_sites)),
            min_angle_deg=float(network.rules.min_angle_deg),
            links_fail=network.survive is not None,
            sites_fail=network.survive == "site",
        )

    def _least_mbps(self, design: DishPairs) -> Floats:
        """A built link that is idle must go on working. One that has traffic, or lies outside, only has to stay."""
        on_air, is_inside = design.rows(design.has_radio), np.arange(len(self.links)) < self._n_inside
        is_idle = is_inside & ~np.isin(self.links, on_air.links[on_air.reserved_mbps.any(axis=1)])
        must_work = self.network.is_pinned[self.links] | self.changes.is_standing & is_idle
        stays = np.where(is_inside, self.changes.stays, np.isin(self.links, on_air.links))
        return np.where(must_work, PINNED_MBPS, IDLE_MBPS * stays)

    def _new_sites(self, design: DishPairs, ends: Ints, between: Ints) -> Records:
        network, at, rules = self.network, self.sites, self.network.rules.at_sites(self.sites)
        sites = np.zeros(len(at), records.SITE)
        for name in ("uplink_mbps", "downlink_mbps", "fibre_cost", "site_cost", "relay_cost", "can_relay"):
            sites[name] = getattr(network, name)[at]
        sites["fibre_cost"][self.changes.has_paid_fibre[at]] = 0.0
        sites["share"], (sites["x_m"], sites["y_m"]) = network.survive_share[at], network.xyz_m[at, :2].T
        sites["root_uplink_mbps"], sites["root_downlink_mbps"] = rules.root_uplink_mbps, rules.root_downlink_mbps
        sites["most_radios"] = np.minimum(rules.max_neighbours, len(at))
        n_candidates = np.bincount(ends.ravel(), minlength=len(at))
        sites["first"], sites["n_choices"] = n_candidates.cumsum() - n_candidates, (between != NONE).sum(axis=1)
        sites["is_member"] = np.arange(len(at)) < len(self._scope.members)
        sites["is_root"], sites["parent"] = (network.is_root | design.is_new_root)[at], NONE
        sites["fewest_hops"] = hops_to_roots(ends[: self._n_inside], sites["is_root"]).clip(max=len(at))
        sites["asks"] = (1 * network.has_demand + network.needs_protection)[at] * sites["is_member"]
        sites["asks"][self._routed.served[at] & np.isin(at, network.ends[self._routed.links])] = NOTHING
        is_linked = np.isfinite(hops_to_roots(network.ends[design.links], roots_of(network, design)))[at]
        is_linked &= np.isin(at, network.ends[design.links])
        achieved = np.where(design.exposed[at], SERVICE, sites["asks"] * design.served[at])
        sites["aim"] = np.where(is_linked, achieved, sites["asks"])
        sites["gets"] = sites["asks"] * sites["is_root"]
        return sites

    def _given(self, graph: Graph, design: DishPairs) -> Snapshot:
        """The records that the design's links would have. Pinned links that it lacks are spares without a setting."""
        links, arcs = graph.links.copy(), graph.arcs.copy().reshape(-1, 2)
        links["role"][links["is_pinned"]] = records.SPARE
        held, rows = self._held(design)
        role_inside = np.where(held.load_mbps.any(axis=1), records.TREE, records.SPARE)
        links["role"][rows] = np.where(rows >= self._n_inside, records.OUTSIDE, role_inside)
        links["mode"][rows], links["channel"][rows] = self.menu.settings_of(held)
        is_closed = ~np.append(self.radios.channels["is_open"], True)[links["channel"]]
        links["mode"][is_closed & links["is_tunable"]] = NONE
        links["phase"][rows] = held.phase.clip(min=0)
        phase = np.where(self.radios.modes["is_full_duplex"][links["mode"]], records.FULL_DUPLEX, links["phase"])
        for now, old in ((links["channel"], links["old_channel"]), (phase, links["old_phase"])):
            links["mode"][np.isinf(links["per_retune"]) & (old != NONE) & (now != old)] = NONE
        for name in ("uplink_mbps", "downlink_mbps", "power_dbm"):
            arcs[name][rows] = getattr(held, name)
        arcs["load_mbps"][rows] = held.reserved_mbps
        return Snapshot(graph.sites, links, arcs.ravel())

    def _branches(self, graph: Graph, given: Snapshot) -> list[Ints]:
        """The links outside, and then those of each branch."""
        role, is_root = given.links["role"], graph.sites["is_root"]
        used = np.flatnonzero((role != records.OFF) & (role != records.OUTSIDE))
        first, second = given.links["first"][used], given.links["second"][used]
        branch = label_groups(np.column_stack([first, second]), is_root)[np.where(is_root[first], second, first)]
        parts = [np.flatnonzero(role == records.OUTSIDE), *(used[branch == label] for label in np.unique(branch))]
        return [links for links in parts if len(links)]

    def design_of(self, best: Snapshot, start: DishPairs) -> DishPairs:
        """The whole network's design, with the window's part as these records have it."""
        used = np.flatnonzero(best.links["role"] != records.OFF)
        links, arcs, menu = best.links[used], best.arcs.reshape(-1, 2)[used], self.menu
        has_radio = links["slot"] != NONE
        modes, channel = menu.mode_records[links["mode"][has_radio]], links["channel"][has_radio]

        def setting(values: np.ndarray[Any, Any], of_a_wire: float = 0) -> np.ndarray[Any, Any]:
            column = np.full(len(used), of_a_wire, float if values.dtype.kind == "f" else np.int64)
            column[has_radio] = values
            return column

        members, sites = self._scope.members, best.sites[: len(self._scope.members)]
        is_new_root, served, exposed = start.is_new_root.copy(), start.served.copy(), start.exposed.copy()
        is_relay = start.is_relay.copy()
        is_new_root[members], is_relay[members] = sites["is_root"], sites["is_relay"]
        served[members] = (sites["gets"] != NOTHING) | (sites["asks"] == NOTHING)
        exposed[members] = (sites["gets"] == SERVICE) & (sites["asks"] == PROTECTION)
        on_top, rows = np.zeros((3, len(self.links), 2)), self._routed_rows
        on_top[:, rows] = self._routed.uplink_mbps, self._routed.downlink_mbps, self._routed.reserved_mbps
        is_relay |= self._routed.is_relay & np.isin(np.arange(len(is_relay)), self.network.ends[self._routed.links])
        own = DishPairs(
            links=self.links[used],
            radio=setting(modes["radio"], NO_RADIO),
            channel_mhz=setting(menu.channels.width_mhz[channel]),
            channel=setting(channel),
            phase=setting(np.where(modes["is_full_duplex"], BOTH_PHASES, links["phase"][has_radio])),
            power_dbm=1.0 * arcs["power_dbm"] * has_radio[:, None],
            uplink_mbps=arcs["uplink_mbps"] + on_top[0, used],
            downlink_mbps=arcs["downlink_mbps"] + on_top[1, used],
            reserved_mbps=arcs["load_mbps"] + on_top[2, used],
            is_new_root=is_new_root,
            served=served,
            exposed=exposed,
            is_relay=is_relay & ~is_new_root,
        )
        return own.with_rows_of([self._unheard]).by_link()
