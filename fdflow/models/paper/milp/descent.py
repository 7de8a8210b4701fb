"""The loop of Algorithm 1: solve (11), linearise again at the result, and stop at a stable point."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.discards import discard
from fdflow.core.program import Limits
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.cleanup import beats, rank, settle
from fdflow.models.paper.milp.model import solve_at_held_power, solve_model
from fdflow.models.paper.milp.point import Point
from fdflow.models.paper.milp.region import held_region, trust_region
from fdflow.models.paper.milp.variables import Goal
from fdflow.models.paper.network import Problem


@dataclass(frozen=True)
class DescentParams:
    """A radius is the factor by which a slot's received power may change in one iteration."""

    radius: float = 4.0  # any wider, and the chords and big Ms are too loose to make progress
    trim_radii: tuple[float, ...] = (4.0, 1.6, 1.15)  # narrower ones have tighter chords, and so save the last power
    least_trim: float = 0.01  # the share of power that a trim must save, per unit of radius above 1, to keep its radius
    most_iterations: int = 25  # a guard; the loops normally stop by themselves within a few
    most_couplings: int = 400_000  # beyond this one linear program takes minutes, so only powers held are solved for
    held_nodes: int = 200  # with powers held there are no interference rows, so nodes are cheap
    stalled_shortfall: float = 0.85  # if an iteration leaves this share of the shortfall, more are not worth it


DESCENT = DescentParams()


@dataclass(frozen=True, eq=False)
class Descent:
    """Iterations of (11) that serve as many of the `wanted` sites as they can."""

    problem: Problem
    wanted: Bools
    limits: Limits
    held_nodes: int = DESCENT.held_nodes

    def at_held_power(self, point: Point, *, in_part: bool = False) -> Point | None:
        """Drops the links and subchannels that can go, and routes afresh, without touching a power."""
        if self.limits.budget.is_out_of_time:
            return None
        region = held_region(self.problem, point.power_w, point.power_w)
        limits = replace(self.limits, nodes=self.held_nodes)
        return solve_at_held_power(self.problem, region, point, Goal(self.wanted, in_part), limits)

    def step(
        self, point: Point, radius: float = DESCENT.radius, extra_slots: Bools | None = None, *, in_part: bool = False
    ) -> Point | None:
        """One solve of (11) around the point."""
        if self.limits.budget.is_out_of_time:
            return None
        region = trust_region(self.problem, point, radius, extra_slots)
        if region.n_couplings > DESCENT.most_couplings:
            discard("iterate", "its linear program would be too large")
            return None
        return solve_model(self.problem, region, point, Goal(self.wanted, in_part), self.limits)

    def shortfall(self, point: Point) -> float:
        """The demand that is not met, counted in sites."""
        return float((1 - point.share[self.wanted]).sum())

    def meet_demand(self, point: Point) -> Iterator[Point]:
        """Phase one: iterates with slack in C7 and C8, until none is needed or it stops shrinking."""
        for _ in range(DESCENT.most_iterations):
            before = self.shortfall(point)
            if before < 1e-7 or (moved := self.step(point, in_part=True)) is None:
                return
            yield (point := moved)
            if self.shortfall(point) > DESCENT.stalled_shortfall * before:
                return

    def cut_cost(self, point: Point) -> Iterator[Point]:
        """Phase two: sites are served in full or not at all. Ends when an iteration saves no link or subchannel."""
        for _ in range(DESCENT.most_iterations):
            before = self._purchases(point)
            point = self.at_held_power(point) or point
            yield point
            if (moved := self.step(point)) is None:
                return
            yield (point := moved)
            if self._purchases(point) >= before:
                return

    def trim(self, allocation: Allocation, most_steps: int = DESCENT.most_iterations) -> Iterator[Allocation]:
        """Lowers power on the same slots, in a trust region that narrows when it stops paying."""
        problem, radii = self.problem, list(DESCENT.trim_radii)
        nodes = min(self.limits.nodes, 1) if problem.rate.mcs_sinr_db else 0  # steps of a table are binaries
        linear = Descent(problem, allocation.served, replace(self.limits, nodes=nodes))
        for _ in range(most_steps):
            point = linear.step(Point.of(problem, allocation), radii[0])
            before_w = allocation.power_w.sum()
            if point and (found := settle(problem, point)):
                if beats(problem, found, allocation):
                    yield (allocation := found)
                else:
                    discard("iterate", "it saves no power", level=logging.DEBUG)
            saved_w = before_w - allocation.power_w.sum()
            if saved_w <= DESCENT.least_trim * (radii[0] - 1) * before_w:
                radii.pop(0)
            if not radii or problem.prices.power_per_w == 0:
                return

    def _purchases(self, point: Point) -> tuple[float, float]:
        """The sites left out, and the cost without power."""
        allocation = Allocation.from_dense(point.power_w, point.uplink_mbps, point.downlink_mbps, point.served)
        cost = rank(self.problem, allocation)[1] - self.problem.prices.power_per_w * point.power_w.sum()
        return round(self.shortfall(point), 6), float(np.round(cost, 6))
