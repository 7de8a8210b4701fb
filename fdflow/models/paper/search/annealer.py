"""Annealing runs on one layout of the spectrum, and their results as allocations."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.jit import POSITION
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Problem
from fdflow.models.paper.power import least_power_w
from fdflow.models.paper.reach import DOWN, UP
from fdflow.models.paper.search.anneal import Rank, Schedule, Solution, Workspace, anneal
from fdflow.models.paper.search.graph import Routing, RoutingGraph, clone
from fdflow.models.paper.search.rules import new_rule_check
from fdflow.models.paper.search.spectrum import Layout, build_spectrum
from fdflow.models.paper.search.targets import new_power_control
from fdflow.models.paper.search.traffic import LinkSet, Radios, Traffic
from fdflow.models.paper.search.waterfill import Usage, new_water_filling
from fdflow.models.paper.verifier import find_violations


@dataclass(frozen=True)
class StartPowerParams:
    """Where water-filling starts in each run."""

    unused_share: float = 1e-4  # of its limit, for a link not in use: low, so that it joins with little interference
    noise_nats: float = 1.0  # random, since bands that start out equal would stay equal


START_POWER = StartPowerParams()


class Annealer:
    def __init__(self, problem: Problem, graph: RoutingGraph, layout: Layout, rng: np.random.Generator) -> None:
        self._problem, self._graph, self._layout, self._rng = problem, graph, layout, rng
        self._spectrum = spectrum = build_spectrum(problem, layout)
        n_sites, most_radios = problem.n_sites, 2 * len(graph.sites) + len(graph.pinned)
        radios = Radios(np.zeros(most_radios, POSITION), np.zeros(most_radios))
        self._space = Workspace(
            seen=LinkSet(np.zeros(problem.n_links, np.int64), np.zeros(1, np.int64)),
            traffic=Traffic(np.zeros((2, n_sites)), np.full((2, n_sites + 1), -1), np.zeros(n_sites, np.int64)),
            radios=radios,
            rules=new_rule_check(problem, graph),
            control=new_power_control(graph, radios, len(layout.bands)),
            filling=new_water_filling(spectrum, radios),
            accepted_usage=Usage(np.zeros(spectrum.gain.shape), np.zeros(spectrum.gain.shape)),
        )

    def run(
        self, state: Routing, schedule: Schedule, incumbent: Allocation | None, to_beat: Rank
    ) -> tuple[Allocation | None, Routing, float]:
        """Moves `state`. Returns the best find below `to_beat`, its state, and the run's least infeasibility."""
        self._start_powers_near(incumbent)
        best = Solution(clone(state), np.zeros((2, self._problem.n_sites)), np.zeros(self._spectrum.gain.shape))
        rng = self._rng.integers(2**63, size=1, dtype=np.uint64)
        rank, least_infeasibility = anneal(
            self._graph, self._spectrum, self._space, schedule, rng, state, clone(state), best, to_beat
        )
        return (None if rank == to_beat else self._read(best)), best.state, least_infeasibility

    def _start_powers_near(self, allocation: Allocation | None) -> None:
        power_w, price_per_w = self._space.accepted_usage
        price_per_w[:] = 0
        power_w[:] = START_POWER.unused_share * self._problem.link_power_w
        if allocation is not None:
            for index, band in enumerate(self._layout.bands):
                power_w[index, allocation.links] = allocation.power_w[:, band].mean(axis=1)
        power_w *= np.exp(self._rng.uniform(-START_POWER.noise_nats, START_POWER.noise_nats, power_w.shape))

    def _read(self, solution: Solution) -> Allocation | None:
        """The kernels work in single precision, so the powers are solved for again, and the result is verified."""
        problem = self._problem
        links = np.flatnonzero(solution.target.any(axis=0))
        target = np.zeros((len(links), problem.n_subchannels))
        for index, band in enumerate(self._layout.bands):
            target[:, band] = solution.target[index, links, None]
        least_w = least_power_w(problem, links, target)
        if least_w is None:
            discard("find", "no powers meet its targets in double precision")
            return None
        power_w = np.zeros((problem.n_links, problem.n_subchannels))
        power_w[links] = least_w
        served = solution.state.is_served | ~problem.has_demand
        allocation = Allocation.from_dense(power_w, self._flow(solution, UP), self._flow(solution, DOWN), served)
        if violations := find_violations(problem, allocation):
            discard("find", f"the verifier rejects it under {violations[0].rule}")
            return None
        return allocation

    def _flow(self, solution: Solution, direction: int) -> Floats:
        parent_link = solution.state.parent_link[direction]
        flow_mbps, has_parent = np.zeros(self._problem.n_links), parent_link >= 0
        flow_mbps[parent_link[has_parent]] = solution.carried_mbps[direction, has_parent]
        return flow_mbps
