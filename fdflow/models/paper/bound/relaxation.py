"""A MILP that every true plan satisfies. It adds what counting links leaves out: power, shared fibre and pairs."""

import math

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, Variable, quicksum

from fdflow.core.arrays import Bools, Floats
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.paper.bound.covers import Borders
from fdflow.models.paper.bound.sharing import PairLimits
from fdflow.models.paper.bound.task import FREE

_TANGENT_ROWS = 1200  # shared among the links; more tighten the power curves but slow every node
_SOLVER_ERROR = 1e-5  # of the scaled objective


class Relaxation:
    """For one number of paid subchannels. Traffic and cost are scaled to be near one."""

    def __init__(self, borders: Borders, pairs: PairLimits, n_paid: int, fewest_items: float, cost_scale: float):
        self._task = task = borders.task
        self._n_paid, self._cost_scale = n_paid, cost_scale
        self._unit_mbps = max(float(direction.demand_mbps.max()) for direction in task.directions)
        self._most = task.radio_mbps(n_paid) / self._unit_mbps
        self._model = model = Model()
        model.hideOutput()
        link_price = task.network.prices.link / cost_scale
        self._bought = [model.addVar(vtype="B", obj=link_price) for _ in range(task.n_items)]
        self._radio = {int(link): model.addVar(ub=self._most[link]) for link in task.links}
        if fewest_items > 0:
            model.addCons(quicksum(self._bought) >= fewest_items)
        self._add_flows()
        self._add_covers(borders)
        self._add_pairs(pairs)
        if task.network.prices.power_per_w > 0:
            self._add_power()
        model.setPresolve(SCIP_PARAMSETTING.FAST)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setParams({"misc/catchctrlc": False, "branching/relpscost/maxreliable": 1, "limits/absgap": 1e-4})

    def advance(self, n_nodes: int, budget: Budget) -> tuple[float, bool]:
        """Search that many more nodes. Returns a bound on the whole cost, and whether more search cannot raise it."""
        model = self._model
        started = model.getStageName() != "PROBLEM"
        model.setParam("limits/totalnodes", n_nodes + (model.getNTotalNodes() if started else 0))
        if budget.deadline is not None:
            model.setParam("limits/time", max(0, budget.seconds_left) + (model.getSolvingTime() if started else 0))
        try:
            model.optimizeNogil()
        except Exception:  # all that PySCIPOpt raises on numerical trouble; the earlier steps' bound stands
            discard("bound", "SCIP failed on the relaxation")
            return 0.0, True
        if model.getStatus() == "infeasible":
            return math.inf, True
        variable_cost = max(0, model.getDualbound() - _SOLVER_ERROR) * self._cost_scale
        return self._task.cost(self._n_paid, 0) + variable_cost, model.getStatus() != "totalnodelimit"

    def _is_on(self, link: int) -> Variable | float:
        item = self._task.item[link]
        return 1.0 if item == FREE else self._bought[item]

    def _add_flows(self) -> None:
        """C6 without interference, C7 to C10, and each root's fibre."""
        task, model, network = self._task, self._model, self._task.network
        loads: dict[int, list[Variable]] = {link: [] for link in self._radio}
        for direction, carries in zip(task.directions, task.carries, strict=True):
            flow = {int(link): model.addVar() for link in np.flatnonzero(carries)}
            for link, traffic in flow.items():
                loads[link].append(traffic)
            for site in range(network.n_sites):
                inwards = quicksum(flow[link] for link in flow if direction.outer[link] == site)
                gathered = quicksum(flow[link] for link in flow if direction.inner[link] == site)
                if not network.is_root[site]:
                    model.addCons(inwards - gathered == direction.demand_mbps[site] / self._unit_mbps)
                elif math.isfinite(direction.fibre_mbps[site]):
                    model.addCons(gathered <= direction.fibre_mbps[site] / self._unit_mbps)
        for link, radio in self._radio.items():
            model.addCons(quicksum(loads[link]) <= radio + network.wired_mbps[link] / self._unit_mbps)
            model.addCons(radio <= self._most[link] * self._is_on(link))

    def _add_covers(self, borders: Borders) -> None:
        items, least = borders.basic()
        for row, start in enumerate(items.indptr[:-1]):
            columns = items.indices[start : items.indptr[row + 1]]
            self._model.addCons(quicksum(self._bought[item] for item in columns) >= least[row])

    def _add_pairs(self, pairs: PairLimits) -> None:
        """Only of links that meet at a site: the others bind too seldom to pay for their rows."""
        joint = pairs.with_paid(self._n_paid) / self._unit_mbps
        binds = pairs.meet & (joint < self._most[pairs.first] + self._most[pairs.second])
        for first, second, limit in zip(pairs.first[binds], pairs.second[binds], joint[binds], strict=True):
            self._model.addCons(self._radio[first] + self._radio[second] <= limit)

    def _add_power(self) -> None:
        """Tangents to the convex power of an undisturbed link, as perspective cuts on the link's binary."""
        task = self._task
        n_subchannels, price = self._n_paid + task.n_access, task.network.prices.power_per_w / self._cost_scale
        shares = np.linspace(0, 1, int(np.clip(_TANGENT_ROWS // len(self._radio), 4, 100)))
        for link, radio in self._radio.items():
            if self._most[link] == 0:
                continue
            loads = shares * self._most[link]
            power_w, slope = task.capacity.least_power_w(link, loads * self._unit_mbps, n_subchannels)
            costs, slopes = price * power_w, price * slope * self._unit_mbps
            cost = self._model.addVar(obj=1.0)
            for at in np.flatnonzero(_well_scaled(slopes)):
                offset = costs[at] - slopes[at] * loads[at]
                self._model.addCons(cost >= slopes[at] * radio + offset * self._is_on(link))


def _well_scaled(slopes: Floats) -> Bools:
    """Flatter tangents add nothing and steeper ones upset the solver. Leaving one out is always safe."""
    return np.asarray((slopes > 1e-4) & (slopes < 1e3))
