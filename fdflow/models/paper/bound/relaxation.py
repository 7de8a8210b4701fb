"""A MILP that every true plan satisfies. It adds what counting links leaves out: power, shared fibre and pairs."""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.program import ALL, Program, Terms
from fdflow.core.scip import Limits, Solver, Strategy
from fdflow.models.paper.bound.covers import Borders
from fdflow.models.paper.bound.instance import FREE
from fdflow.models.paper.bound.sharing import PairLimits
from fdflow.models.paper.reach import DOWN, UP

_TANGENT_ROWS = 1200  # shared among the links; more tighten the power curves but slow every node
_SOLVER_ERROR = 1e-5  # of the scaled objective
_STRATEGY = Strategy({"branching/relpscost/maxreliable": 1}, trims=False, scales_cost=False)


class Relaxation:
    """For one number of paid subchannels. Traffic and cost are scaled to be near one."""

    def __init__(self, borders: Borders, pairs: PairLimits, n_paid: int, fewest_items: float, cost_scale: float):
        self._instance = instance = borders.instance
        self._n_paid, self._cost_scale = n_paid, cost_scale
        self._unit_mbps = max(float(direction.demand_mbps.max()) for direction in instance.directions)
        self._most = instance.radio_mbps(n_paid) / self._unit_mbps
        self._program = program = Program()
        link_price = instance.network.prices.link / cost_scale
        self._bought = program.add_binaries(np.zeros(instance.n_items, bool), cost=link_price)
        self._radio = np.zeros(instance.network.n_links, np.int64)  # the column of each usable link's radio traffic
        self._radio[instance.links] = program.add_continuous(len(instance.links), upper=self._most[instance.links])
        if fewest_items > 0:
            program.add_rows("count", [0], (np.zeros(1, np.int64), 1, self._bought), lower=fewest_items)
        self._add_capacities([self._add_flows(direction) for direction in (UP, DOWN)])
        self._add_covers(borders)
        self._add_pairs(pairs)
        if instance.network.prices.power_per_w > 0:
            self._add_power()

    def bounds(self, n_nodes: int, budget: Budget) -> Iterator[float]:
        """A bound on the whole cost after every `n_nodes` nodes, for as long as more search could raise it."""
        program, limits = self._program, Limits(n_nodes, budget=budget, gap=1e-4)
        solver = Solver(program.relaxed(), program.columns.priority, _STRATEGY, limits, program.row_names)
        while solver.optimise():
            variable_cost = max(0, solver.dual_bound(absolute_error=_SOLVER_ERROR)) * self._cost_scale
            yield self._instance.cost(self._n_paid, 0) + variable_cost
            if not solver.stopped_at_node_limit:
                return
        discard("bound", "SCIP failed on the relaxation")  # the bounds so far still stand

    def _add_flows(self, index: int) -> tuple[Ints, Ints]:
        """C7 to C10 and each root's fibre, in one direction. Returns the links that carry it, and their columns."""
        direction, links = self._instance.directions[index], np.flatnonzero(self._instance.carries[index])
        flow, is_root = self._program.add_continuous(len(links)), self._instance.network.is_root
        sites = np.flatnonzero(~is_root | np.isfinite(direction.fibre_mbps))
        outer, inner = direction.outer[links], direction.inner[links]
        arrives = np.isin(inner, sites)
        sent = np.searchsorted(sites, outer), 1, flow  # no root sends towards the roots
        gathered = np.searchsorted(sites, inner[arrives]), np.where(is_root[inner[arrives]], 1, -1), flow[arrives]
        upper = np.where(is_root, direction.fibre_mbps, direction.demand_mbps)[sites] / self._unit_mbps
        lower = np.where(is_root[sites], -np.inf, upper)
        self._program.add_rows("flow", sites, sent, gathered, lower=lower, upper=upper)
        return links, flow

    def _add_capacities(self, flows: list[tuple[Ints, Ints]]) -> None:
        """C6 without interference: traffic beyond a link's wire needs its radio, and the radio needs its item."""
        for link in self._instance.links.tolist():
            load = np.concatenate([columns[links == link] for links, columns in flows])
            terms = (np.zeros(1, np.int64), 1, load), (ALL, -1, self._radio[link])
            wired = self._instance.network.wired_mbps[link] / self._unit_mbps
            self._program.add_rows("load", [link], *terms, upper=wired)
            on, constant = self._if_on(link, self._most[[link]])
            self._program.add_rows("radio", [link], (ALL, 1, self._radio[link]), *on, upper=constant)

    def _if_on(self, link: int, amounts: Floats) -> tuple[list[Terms], Floats]:
        """Right-hand sides that count only if the link is on: as terms for the left, or constants if it is free."""
        item = self._instance.item[link]
        return ([], amounts) if item == FREE else ([(ALL, -amounts, self._bought[item])], np.zeros(len(amounts)))

    def _add_covers(self, borders: Borders) -> None:
        items, least = borders.basic()
        row, item = items.nonzero()
        self._program.add_rows("cover", np.arange(len(least)), (row, 1, self._bought[item]), lower=least)

    def _add_pairs(self, pairs: PairLimits) -> None:
        """Only of links that meet at a site: the others bind too seldom to pay for their rows."""
        joint = pairs.with_paid(self._n_paid) / self._unit_mbps
        binds = np.flatnonzero(pairs.meet & (joint < self._most[pairs.first] + self._most[pairs.second]))
        first, second = self._radio[pairs.first[binds]], self._radio[pairs.second[binds]]
        self._program.add_rows("pair", binds, (ALL, 1, first), (ALL, 1, second), upper=joint[binds])

    def _add_power(self) -> None:
        """Tangents to the convex power of a link without interference, as perspective cuts on its binary."""
        instance = self._instance
        n_subchannels, price = self._n_paid + instance.n_access, instance.network.prices.power_per_w / self._cost_scale
        shares = np.linspace(0, 1, int(np.clip(_TANGENT_ROWS // len(instance.links), 4, 100)))
        for link in instance.links[self._most[instance.links] != 0].tolist():
            loads = shares * self._most[link]
            power_w, slope = instance.capacity.least_power_w(link, loads * self._unit_mbps, n_subchannels)
            costs, slopes = price * power_w, price * slope * self._unit_mbps
            # Flatter tangents add nothing and steeper ones upset the solver. Leaving one out is always safe.
            at = np.flatnonzero((slopes > 1e-4) & (slopes < 1e3))
            on, constant = self._if_on(link, costs[at] - slopes[at] * loads[at])
            terms = (ALL, 1, self._program.add_continuous(1, cost=1.0)), (ALL, -slopes[at], self._radio[link])
            self._program.add_rows(f"power.{link}", at, *terms, *on, lower=constant)
