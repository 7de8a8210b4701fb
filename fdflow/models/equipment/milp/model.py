"""A window's MILP. The rows for failures, hops and whole dBm are added only once a solution has broken them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.program import Limits
from fdflow.models.equipment.design import fields_along
from fdflow.models.equipment.milp import constraints, sinr
from fdflow.models.equipment.milp.options import Options
from fdflow.models.equipment.milp.routing import Cut, Reserve, WindowRouter, fewest_hops
from fdflow.models.equipment.milp.scip import Work
from fdflow.models.equipment.milp.sinr import Signals
from fdflow.models.equipment.milp.variables import Variables, penalties_of
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.network import NO_RADIO
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import watts


@dataclass
class CutPool:
    """What all the models of one window share: the rows that solutions have broken so far, and the work left."""

    cuts: list[Cut] = field(default_factory=list)
    counts_hops: bool = False
    proves_hops: bool = True  # if not, a solution is given up when no quick routing keeps within max_hops
    work: Work = field(default_factory=Work)


class WindowMilp:
    """Exact, or else a relaxation in which offered links do not hear each other and take nothing from held rows.

    The relaxation needs no SINR rows. Its designs say which radios to try, but their channels and powers do not hold.
    """

    def __init__(
        self, window: Neighbourhood, options: Options, required: Ints, pool: CutPool, *, is_exact: bool
    ) -> None:
        self.window, self.pool = window, pool
        self.v = v = Variables(window, options, required)
        self.signals = Signals(v, window.traffic.demand_mbps.sum()) if is_exact else None
        self.capacity = v.at_best() if self.signals is None else self.signals.capacity
        self._n_cuts, self._has_whole_dbm = 0, False
        self._carries: Ints | None = None
        self._reserves: dict[bytes, Reserve] = {}  # of each solution that survives
        if self.signals is None:
            constraints.least_spectrum(v)
        else:
            constraints.spectrum(v)
            sinr.add_all(self.signals, spared=window.outside.links)
        constraints.one_option(v)
        constraints.least_rate(v, self.capacity)
        constraints.site_cost(v)
        constraints.max_neighbours(v)
        constraints.min_angle(v)
        constraints.service(v)
        constraints.flow_conservation(v)
        constraints.can_relay(v)
        constraints.relay_cost(v)
        constraints.arc_capacity(v, self.capacity)
        constraints.reaches_root(v)

    def solve(self, limits: Limits) -> Iterator[DishPairs]:
        """The designs found whose `objective` is below the cutoff, the best first."""
        for _ in range(3):  # hops and whole dBm need columns, so each takes a new tree
            if self.pool.work.is_spent:
                return
            self._add_new_cuts()
            if self.pool.counts_hops and self._carries is None:
                self._carries = constraints.max_hops(self.v)
            n_columns = self.v.program.n_columns
            for values in self.v.program.search(limits, self.pool.work, self._holds):
                design = self._routed(values)
                if design is not None and self.signals is not None:
                    design = self._powered(self.signals, design, values, limits.gap)
                if design is not None:
                    yield design
                elif self.v.program.n_columns > n_columns or (self.pool.counts_hops and self._carries is None):
                    break
            else:
                return

    def _add_new_cuts(self) -> None:
        for cut in self.pool.cuts[self._n_cuts :]:
            constraints.survival(self.v, self.capacity, cut)
        self._n_cuts = len(self.pool.cuts)

    def _router(self, values: Floats) -> WindowRouter:
        capacity_mbps = self.capacity.by_arc(values, len(self.window.links)) + self.window.part.wired_mbps.ravel()
        unpaid_relays = self.window.priced_relays[values[self.v.relay] < 0.5]
        return WindowRouter(self.window, capacity_mbps, values[self.v.root] > 0.5, unpaid_relays)

    def _promise(self, values: Floats) -> bytes:
        """All that decides whether a solution survives."""
        columns = np.concatenate([self.capacity.column, self.v.root, self.v.relay, self.v.safe])
        return np.packbits(values[columns] > 0.5).tobytes()

    def _holds(self, values: Floats) -> bool:
        return self._is_within_hops(values) and self._survives(values)

    def _is_within_hops(self, values: Floats) -> bool:
        v, part, is_on = self.v, self.window.part, values > 0.5
        if part.rules.max_hops >= part.n_sites:
            return True
        has_link = part.wired_mbps.any(axis=1) | np.isin(np.arange(part.n_links), v.link[is_on[v.chosen]])
        hops = fewest_hops(self.window, has_link, is_on[v.root])
        far = np.flatnonzero((hops > part.rules.max_hops) & is_on[v.carried])
        for site in far.tolist():
            constraints.shortcut(v, hops, site)
        if len(far) or self.pool.proves_hops:
            return not len(far)
        router = self._router(values)
        flow = router.flow_within_hops(is_on[v.carried])
        self.pool.work.count_routings(router.n_routings, len(router.arcs))
        return flow is not None

    def _survives(self, values: Floats) -> bool:
        is_safe = values[self.v.safe] > 0.5
        reserve = Reserve(np.zeros(2 * len(self.window.links)), np.zeros(len(is_safe), bool))
        if is_safe.any():
            router = self._router(values)
            reserve, cuts = router.after_failures(is_safe)
            self.pool.work.count_routings(router.n_routings, len(router.arcs))
            if cuts:
                self.pool.cuts += cuts
                self._add_new_cuts()
                return False
        self._reserves[self._promise(values)] = reserve
        return True

    def _routed(self, values: Floats) -> DishPairs | None:
        v, window, router, is_on = self.v, self.window, self._router(values), values > 0.5
        if self._carries is None:
            flow = router.flow_within_hops(is_on[v.carried])
        else:
            flow = router.normal_flow(is_on[v.carried], is_on[self._carries])
        if flow is None:
            self.pool.counts_hops = window.part.rules.max_hops < len(window.sites)
            return None
        radios, reserve = v.options.rows.rows(is_on[v.chosen]), self._reserves[self._promise(values)]
        design = with_traffic(window, radios, flow, reserve.mbps)
        is_new_root, served, exposed = design.is_new_root.copy(), design.served.copy(), design.exposed.copy()
        is_new_root[window.sites] = is_on[v.root] & ~window.part.is_root
        served[window.sites], exposed[window.sites] = ~is_on[v.unserved], is_on[v.exposed]
        is_relay, gathers = (
            design.is_relay.copy(),
            np.isin(np.arange(len(window.sites)), window.traffic.inner[flow > 0]),
        )
        is_relay[window.sites] = (gathers | reserve.passes_on) & ~is_on[v.root]
        return replace(design, is_new_root=is_new_root, served=served, exposed=exposed, is_relay=is_relay)

    def _powered(self, signals: Signals, design: DishPairs, values: Floats, gap: float) -> DishPairs | None:
        """Whole dBm follow from the steps. Only where that fails, or costs more, does SCIP have to choose them."""
        powered = with_whole_dbm(signals, design, values)
        if self._has_whole_dbm:
            return powered
        is_chosen = values[self.v.chosen] > 0.5
        relaxed_w = (signals.most_w * (signals.least + values[signals.boost]))[is_chosen & ~self.v.options.is_held]
        if powered is not None:
            rounded_w = watts(powered.power_dbm[np.isin(powered.links, self.window.offered) & powered.has_radio])
            if self.window.network.power_per_w * (rounded_w.sum() - relaxed_w.sum()) <= gap:
                return powered
        sinr.whole_dbm(signals)
        self._has_whole_dbm = True
        return None


def objective(window: Neighbourhood, design: DishPairs) -> float:
    """What the window's MILP minimises: the penalties of its members, and the cost that it can influence."""
    network, members, (per_unserved, per_exposed) = window.network, window.members, penalties_of(window)
    is_settled = ~np.isin(np.arange(network.n_sites), members)
    is_relay = window.design.is_relay & ~np.isin(np.arange(network.n_sites), window.sites)
    fixed = replace(window.fixed, is_new_root=window.design.is_new_root & is_settled, is_relay=is_relay)
    held = fixed.rows(np.isin(fixed.links, window.links) & fixed.has_radio)
    paid = fixed.cost(network) - network.radio_price[held.links, held.radio].sum()
    left_out = per_unserved * (~design.served[members]).sum() + per_exposed * design.exposed[members].sum()
    return float(design.cost(network) - paid + left_out)


def with_traffic(window: Neighbourhood, radios: DishPairs, flow: Floats, reserved_mbps: Floats) -> DishPairs:
    """The outside rows, these rows for the window's radios, and a row for each wire that is held or has traffic."""
    reserved_mbps = np.maximum(reserved_mbps, flow.sum(axis=0)).reshape(-1, 2)
    is_kept = window.part.wired_mbps.any(axis=1) & (reserved_mbps.any(axis=1) | ~np.isin(window.links, window.offered))
    wires = np.setdiff1d(window.links[is_kept], radios.links)
    like = {name: getattr(radios, name) for name in fields_along("link", DishPairs)}
    blank = {name: np.zeros((len(wires), *array.shape[1:]), array.dtype) for name, array in like.items()}
    rows = radios.with_rows_of([replace(radios, **blank | {"links": wires, "radio": np.full(len(wires), NO_RADIO)})])
    link = np.searchsorted(window.links, rows.links)
    uplink_mbps, downlink_mbps = flow.reshape(2, -1, 2)[:, link]
    rows = replace(rows, uplink_mbps=uplink_mbps, downlink_mbps=downlink_mbps, reserved_mbps=reserved_mbps[link])
    return window.outside.with_rows_of([rows]).by_link()


def with_whole_dbm(signals: Signals, design: DishPairs, values: Floats) -> DishPairs | None:
    """The design, whose settings are those of the solution, with the least powers on the offered links."""
    v, before = signals.v, signals.v.window.air
    air, is_chosen = before.changed_to(design), values[v.chosen] > 0.5
    steps = np.zeros((len(air.rows.links), 2, 2), np.int64)
    steps[np.searchsorted(air.rows.links, before.rows.links)] = before.steps
    steps[np.searchsorted(air.rows.links, v.options.rows.links[is_chosen])] = signals.steps(values)[is_chosen]
    return air.with_least_powers(design, steps, v.window.offered)
