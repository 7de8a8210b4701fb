"""Between a design and the cells and links of a search."""

import heapq
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment.cells.kernels import records
from fdflow.models.equipment.cells.kernels.edits import MOST_TILT_DEG
from fdflow.models.equipment.cells.kernels.records import BOTH, DOWN, NONE, NOW, UNSET, UP, State
from fdflow.models.equipment.cells.space import Space
from fdflow.models.equipment.design import NO_UNIT, Design, Topology

_LEVEL_HEADROOM_DB = 6.0  # above what a cell's best step needs; a design does not say what its level was


class Layout(NamedTuple):
    """One copy of a state's sites, cells and links."""

    places: Records
    cells: Records
    links: Records

    @classmethod
    def of(cls, state: State, copy: int) -> "Layout":
        n_cells = state.tally[copy]["n_cells"]
        return cls(state.places[copy].copy(), state.cells[copy, :n_cells].copy(), state.links[copy].copy())

    def put(self, state: State) -> None:
        """For the kernel to take in."""
        tally, cells = state.tally[NOW], state.cells[NOW]
        tally["n_cells"] = max(tally["n_cells"], len(self.cells))
        state.places[NOW], state.links[NOW], cells[: len(self.cells)] = self.places, self.links, self.cells
        cells["n_links"][len(self.cells) : tally["n_cells"]] = 0
        cells["is_touched"][: tally["n_cells"]] = True


class _Builder:
    def __init__(self, space: Space) -> None:
        self._space, self._problem, self._position = space, space.problem, space.position
        problem, n_links, n_pinned = space.problem, len(space.problem.kept_clients), len(space.pinned)
        self.places, self.links = np.zeros(len(space.sites), records.PLACE), np.zeros(n_links, records.LINK)
        self.cells, self.n_cells = np.zeros(2 * n_links, records.CELL), n_pinned
        self.places["parent"] = self.links["cell"] = self.links["far_cell"] = self.cells["idle_link"] = NONE
        self.places["is_root"][problem.n_members : len(space.part.sites)] = True
        self.links["site"][: problem.n_feeds] = np.arange(problem.n_feeds) % max(1, problem.n_members)
        self.places["stage"] = max(0, len(space.part.budget) - 1)
        self.cells["idle_link"][:n_pinned] = problem.n_feeds + np.arange(n_pinned)
        self._cell_of_unit: dict[tuple[bool, int], int] = {}

    def free_link(self, site: int) -> int:
        """The feed of a member without fibre, or else its backup, if that is off; or NONE."""
        problem, can_be_fed = self._problem, site < self._problem.n_members and not self.places["is_root"][site]
        own = range(site, problem.n_feeds, problem.n_members) if can_be_fed else ()
        return next((index for index in own if self.links["cell"][index] == NONE), NONE)

    def add(self, index: int, design: Design, row: int, link: int, far_side: int) -> None:
        """A design's row, which is the search's candidate `link`, as its link of this index."""
        problem, record, is_locked = self._problem, self.links[index], index >= self._space.first_around
        city, far_unit = self._space.part.city, design.unit_at[row, far_side]
        record["site"], record["arc"] = self._position[city.ends[design.links[row], far_side]], 2 * link + far_side
        record["cell"], record["product"] = self._cell(design, row, 1 - far_side, link, is_locked), self._wire
        cell = self.cells[record["cell"]]
        if far_unit != NO_UNIT:
            record["product"] = product = design.units.product[far_unit]
            record["power_dbm"] = self._allowed_dbm(product, cell["channel"], design.units.power_dbm[far_unit])
            if city.catalogue.is_sector(product):
                record["far_cell"] = self._cell(design, row, far_side, link, is_locked)
        if index < problem.n_feeds:
            self.places["n_fed"][cell["site"]] += 1
        if index < problem.n_members:
            self.places["parent"][index] = cell["site"]

    def add_missing_pinned(self, number: int) -> None:
        link, cell, city = self._space.pinned[number], self.cells[number], self._space.part.city
        record, city_link = self.links[cell["idle_link"]], self._space.links[link]
        cell["product"] = cell["radio"] = record["product"] = product = self._problem.gain[link].argmax()
        record["site"], cell["site"] = self._position[city.ends[city_link]]
        record["cell"], record["arc"], cell["n_links"] = number, 2 * link, 1
        far, near = self._problem.arcs[2 * link : 2 * link + 2]
        channel = self._problem.channels_of[product, 0] if near["kept_channel"] == NONE else near["kept_channel"]
        cell["channel"], cell["phase"] = channel, 0 if near["kept_phase"] == UNSET else near["kept_phase"]
        for unit, kept_dbm in ((record, far["kept_dbm"]), (cell, near["kept_dbm"])):
            unit["power_dbm"] = self._allowed_dbm(product, channel, np.inf if kept_dbm == UNSET else kept_dbm)

    @property
    def _wire(self) -> int:
        return len(self._problem.products) - 1

    def _cell(self, design: Design, row: int, side: int, link: int, is_locked: bool) -> int:
        problem, units, unit = self._problem, design.units, design.unit_at[row, side]
        index = self._cell_of_unit.get((is_locked, unit), problem.arcs["pinned_cell"][2 * link])
        if index == NONE:
            index, self.n_cells = self.n_cells, self.n_cells + 1
        cell = self.cells[index]
        cell["site"] = self._position[self._space.part.city.ends[design.links[row], side]]
        cell["is_locked"], cell["product"], cell["radio"] = is_locked, self._wire, self._wire
        cell["n_links"] += 1
        if unit != NO_UNIT:
            self._cell_of_unit[is_locked, unit] = index
            product, radio = units.product[unit], units.product[design.unit_at[row]].min()
            usable = problem.channels_of[radio, : problem.products["n_channels"][radio]]
            channel = units.channel[unit] if is_locked or units.channel[unit] in usable else self._any_of(usable)
            can_duplex = problem.products["is_full_duplex"][product]
            cell["product"], cell["radio"], cell["channel"] = product, radio, channel
            cell["phase"] = units.phase[unit] if can_duplex or units.phase[unit] != BOTH else 0
            cell["azimuth_deg"] = round(units.azimuth_deg[unit]) % 360
            cell["tilt_deg"] = np.clip(round(units.tilt_deg[unit]), -MOST_TILT_DEG, MOST_TILT_DEG)
            cell["power_dbm"] = self._allowed_dbm(product, channel, units.power_dbm[unit])
            needed = problem.steps["sinr"][radio, channel]
            cell["level_db"] = 10 * np.log10(needed[needed < np.inf].max()) + _LEVEL_HEADROOM_DB
        return int(index)

    def _any_of(self, channels: Ints) -> int:
        """Each in turn."""
        channels = np.unique(channels)
        return int(channels[self.n_cells % len(channels)])

    def _allowed_dbm(self, product: int, channel: int, power_dbm: float) -> int:
        most_dbm = self._problem.most_dbm[product, channel]
        return int(max(self._problem.products["least_dbm"][product], min(power_dbm, most_dbm)))


def layout_of(space: Space, own: Design) -> Layout:
    """From a design on the part's network, which need not hold. Links that are no feed, backup or pin are left out."""
    problem, part, builder = space.problem, space.part, _Builder(space)
    design, can_get_fibre = part.in_city(own), np.isfinite(part.city.fibre_cost[part.members])
    builder.places["is_root"][: problem.n_members] = design.is_new_root[part.members] & can_get_fibre
    is_waiting = problem.gain[own.links, design.radio] > 0
    _add_feeds_and_backups(builder, space, own, is_waiting)
    places = builder.places[: problem.n_members]
    is_only_relay = (places["n_fed"] > 0) & ~design.served[part.members]
    places["is_declined"] = is_only_relay & problem.sites["is_optional"][: problem.n_members]
    is_protected = (part.city.needs_protection & design.served & ~design.exposed)[part.members]
    _put_on_rings(places, np.flatnonzero(is_protected))
    for number, link in enumerate(space.pinned):
        if len(rows := np.flatnonzero((own.links == link) & is_waiting)):
            builder.add(problem.n_feeds + number, design, rows[0], link, 0)
        elif builder.cells["n_links"][number] == 0:
            builder.add_missing_pinned(number)
    for row, side in enumerate(far_sides(space)):
        builder.add(space.first_around + row, space.around, row, len(part.links) + row, side)
    return Layout(builder.places, builder.cells[: builder.n_cells], builder.links)


def _add_feeds_and_backups(builder: _Builder, space: Space, own: Design, is_waiting: Bools) -> None:
    """From the roots outwards, by Prim's method, so that each has a route. The rows that it adds cease to wait.

    The busiest links come first. An idle one hangs from its sector, from a relay, or else so that most of what is
    reserved on it runs the way of most demand.
    """
    network, design = space.part.network, space.part.in_city(own)
    ends, sites = network.ends[own.links], space.position[space.part.city.ends[design.links]]
    inward_mbps = own.uplink_mbps + own.downlink_mbps[:, ::-1]
    is_client = own.at_ends(own.units.product) >= len(network.catalogue.band_products)
    is_hub = (own.is_relay | own.is_new_root | network.is_root)[ends[:, ::-1]]
    reserved_mbps = own.reserved_mbps[:, ::-1] * np.sign(network.downlink_mbps.sum() - network.uplink_mbps.sum())
    order = np.lexsort((-reserved_mbps.ravel(), ~is_hub.ravel(), ~is_client.ravel(), -inward_mbps.ravel()))
    behind: defaultdict[int, list[int]] = defaultdict(list)
    for rank, parent in enumerate(sites.flat[order ^ 1].tolist()):
        behind[parent].append(rank)
    ranks = sorted(rank for root in np.flatnonzero(builder.places["is_root"]) for rank in behind[int(root)])
    while ranks:
        row, side = divmod(order[heapq.heappop(ranks)], 2)
        if is_waiting[row] and (index := builder.free_link(sites[row, side])) != NONE:
            builder.add(index, design, row, own.links[row], side)
            is_waiting[row] = False
            for rank in behind.pop(sites[row, side], []):
                heapq.heappush(ranks, rank)


def _put_on_rings(places: Records, members: Ints) -> None:
    """These, and the members on their routes."""
    while len(members):
        places["is_on_ring"][members] = True
        members = np.unique(places["parent"][members])
        members = members[(members != NONE) & (members < len(places))]


def far_sides(space: Space) -> Ints:
    """Of each link around: the side of its client, if it has one."""
    return np.asarray(space.around.at_ends(space.around.units.product).argmax(axis=1))


def by_direction(values: Floats, far_side: Ints) -> Floats:
    """From (row, side that sends) to (row, direction), or back."""
    sides = np.empty((len(far_side), 2), np.int64)
    sides[:, UP], sides[:, DOWN] = far_side, 1 - far_side
    return np.take_along_axis(values, sides, axis=1)


def design_of(space: Space, state: State) -> Design:
    """Of the copy NOW, which must be the last that the kernel has worked out. It is on the part's network."""
    part, problem, n_members = space.part, space.problem, space.problem.n_members
    used = np.flatnonzero(state.links["cell"][NOW, : space.first_around] != NONE)
    used = used[np.argsort(state.links["arc"][NOW, used])]
    links, flows, places = state.links[NOW, used], state.flows[used], state.places[NOW, :n_members]
    hubs, far_side = state.cells[NOW, links["cell"]], links["arc"] & 1
    is_mesh, far_cells = links["far_cell"] != NONE, state.cells[NOW, links["far_cell"]]

    def at_ends(of_hub: NDArray[Any], of_far_end: NDArray[Any]) -> NDArray[Any]:
        return np.where(far_side[:, None] == np.arange(2), of_far_end[:, None], of_hub[:, None])

    def at_members(values: Bools, elsewhere: bool = False) -> Bools:
        flags = np.full(len(part.sites), elsewhere)
        flags[part.is_member] = values
        return flags

    sites, visits, nothing = problem.sites[:n_members], state.visits[:n_members], np.zeros(len(used))
    is_fed, is_safe = (
        (places["parent"] != NONE) & sites["asks"] & ~places["is_declined"],
        sites["needs_protection"] & visits["is_safe"],
    )
    topology = Topology(
        links=links["arc"] >> 1,
        uplink_mbps=at_ends(nothing, flows["mbps"][:, UP]),
        downlink_mbps=at_ends(flows["mbps"][:, DOWN], nothing),
        reserved_mbps=at_ends(*flows["reserved_mbps"].T[[DOWN, UP]]),
        is_new_root=at_members(places["is_root"]),
        is_relay=at_members(visits["is_relay"] & ~places["is_root"]),
        served=at_members(is_fed | places["is_root"] | ~part.city.has_demand[part.members], True),
        exposed=at_members(is_fed & part.city.needs_protection[part.members] & ~is_safe),
    )
    label = at_ends(links["cell"], np.where(is_mesh, links["far_cell"], state.cells.shape[1] + used))
    is_wire = problem.products["kind"][links["product"]] == records.WIRE
    return Design.of_ends(
        topology,
        np.where(is_wire[:, None], NO_UNIT, label),
        site=part.ends[topology.links],
        product=at_ends(hubs["product"], links["product"]),
        azimuth_deg=1.0 * at_ends(hubs["azimuth_deg"], far_cells["azimuth_deg"] * is_mesh),
        tilt_deg=1.0 * at_ends(hubs["tilt_deg"], far_cells["tilt_deg"] * is_mesh),
        channel=hubs["channel"][:, None],
        phase=at_ends(hubs["phase"], np.where(hubs["phase"] == BOTH, BOTH, 1 - hubs["phase"])),
        power_dbm=1.0 * at_ends(hubs["power_dbm"], np.where(is_mesh, far_cells["power_dbm"], links["power_dbm"])),
    )
