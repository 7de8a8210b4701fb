"""Annealing runs on one layout of the spectrum, and their results as allocations."""

from dataclasses import dataclass

import numpy as np

from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Floats, Ints
from fdflow.model.problem import Problem
from fdflow.solver.power import least_power_w
from fdflow.solver.search.anneal import Record, Schedule, Workspace, anneal
from fdflow.solver.search.graph import DOWN, SERVED, UP, Graph
from fdflow.solver.search.spectrum import Layout, build_spectrum
from fdflow.solver.search.targets import new_air
from fdflow.solver.search.traffic import new_traffic
from fdflow.solver.search.waterfill import new_market
from fdflow.verifier import find_violations


@dataclass(frozen=True, eq=False)
class Find:
    """An allocation that the verifier accepts, with the genes that led to it."""

    allocation: Allocation
    genes: Ints


class Walker:
    def __init__(self, problem: Problem, graph: Graph, layout: Layout, random: np.random.Generator) -> None:
        self._problem, self._graph, self._layout, self._random = problem, graph, layout, random
        self._spectrum = build_spectrum(problem, layout)
        traffic = new_traffic(graph)
        self._scratch = traffic, new_air(graph, traffic, len(layout.bands)), new_market(self._spectrum, traffic)

    def lean_towards(self, allocation: Allocation | None) -> None:
        """Start water-filling from these powers. They are shaken, since identical bands would stay identical."""
        kept = self._scratch[2].kept
        kept[:] = 0
        kept[0] = 1e-4 * self._problem.link_power_w
        if allocation is not None:
            for index, band in enumerate(self._layout.bands):
                kept[0, index, allocation.links] = allocation.power_w[:, band].mean(axis=1)
        kept[0] *= np.exp(self._random.uniform(-1, 1, kept[0].shape))

    def run(self, genes: Ints, schedule: Schedule, to_beat: tuple[float, float]) -> tuple[Find | None, float]:
        """Moves `genes`. Returns the best find below `to_beat`, if any, and the least strain within the ceiling."""
        record = Record(
            score=np.array(to_beat, dtype=float),
            genes=genes.copy(),
            carried_mbps=np.zeros((2, self._problem.n_sites)),
            target=np.zeros(self._spectrum.gain.shape),
        )
        space = Workspace(*self._scratch, genes.copy(), self._random.integers(2**63, size=1, dtype=np.uint64))
        nearest = anneal(self._graph, self._spectrum, space, genes, schedule, record)
        return (None if tuple(record.score) == to_beat else self._read(record)), nearest

    def _read(self, record: Record) -> Find | None:
        problem = self._problem
        links = np.flatnonzero(record.target.any(axis=0))
        target = np.zeros((len(links), problem.n_subchannels))
        for index, band in enumerate(self._layout.bands):
            target[:, band] = record.target[index, links, None]
        least_w = least_power_w(problem, links, target)
        if least_w is None:
            return None
        power_w = np.zeros((problem.n_links, problem.n_subchannels))
        power_w[links] = least_w
        served = (record.genes[SERVED] > 0) | ~problem.has_demand
        allocation = Allocation.from_dense(power_w, self._flow(record, UP), self._flow(record, DOWN), served)
        if find_violations(problem, allocation):  # the kernels work in single precision
            return None
        return Find(allocation, record.genes)

    def _flow(self, record: Record, side: int) -> Floats:
        flow_mbps, has_parent = np.zeros(self._problem.n_links), record.genes[side] >= 0
        flow_mbps[record.genes[side, has_parent]] = record.carried_mbps[side, has_parent]
        return flow_mbps
