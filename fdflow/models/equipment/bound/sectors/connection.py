"""The cheapest hubs that join every site to a root: a covering MILP, whose separators are added as they are broken."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits, LinearProgram, Solver, Strategy
from fdflow.models.equipment.bound.branching import TOLERANCE
from fdflow.models.equipment.bound.sectors.hubs import Hubs

_STRATEGY = Strategy(
    {"misc/usesymmetry": 0, "presolving/maxrestarts": 0, "branching/pscost/priority": 100_000},
    heuristics="FAST",
    trims=False,
)


@dataclass(frozen=True)
class ConnectionParams:
    """Work is for the usual effort."""

    linear_rounds: int = 20
    whole_rounds: int = 20
    nodes: int = 200  # in each easy round
    entry_work: float = 2e6  # all rounds together hand SCIP no more entries of the matrix
    easy_entries: int = 25_000  # with more, a whole round gets fewer nodes, as their time grows with the square
    whole_factor: int = 10  # such a round counts for so many times its entries
    thresholds: tuple[float, ...] = (0.01, 0.2, 0.45, 0.9)  # hubs that are open by more count as open in separation
    solutions_cut: int = 3  # of each round
    sites_cut: int = 100  # of those that one solution leaves out; neighbours have much the same separators
    nesting: int = 6  # separators of one site, one behind the other


PARAMS = ConnectionParams()


class Connection:
    """A *separator* is a set of hubs that every path from a root to some site passes, within the hop limit.

    `bound` is proven: the hubs of any plan weigh no less. `choices` are sets of open hubs that serve all sites.
    """

    def __init__(self, hubs: Hubs) -> None:
        self.hubs, task = hubs, hubs.task
        sector_prices = [hubs.sector_price(position) for position in range(len(task.network.catalogue.sectors))]
        cheapest_sector = (
            np.min(sector_prices or [np.zeros(task.network.n_sites)], axis=0).round().clip(min=1) * ~hubs.is_fixed
        )
        # Any weights give a true bound. These are near what a hub adds to a plan, and keep free relays few.
        self.weight = hubs.price.clip(min=0) + hubs.is_relay * cheapest_sector[hubs.site]
        self.bound = 0.0
        self.choices: list[Bools] = []
        self._everything = np.ones(len(hubs), bool)
        self._least_depth = hubs.depth(self._everything)
        most = hubs.feeders(self._everything)
        self._wanted = np.minimum(most, 1.0 * task.must_connect + task.must_survive)
        self._separators: dict[bytes, Ints] = {}
        if (task.must_connect & (most == 0)).any():
            self.bound = math.inf

    def rows(self) -> tuple[sparse.csr_array, Floats]:
        """separator: Σ its open hubs ≥ 1.  beside: a site has fibre or an open neighbour, or two if it is protected."""
        hubs, task, members = self.hubs, self.hubs.task, list(self._separators.values())
        starts, places = np.cumsum([0, *map(len, members)]), np.concatenate([np.zeros(0, np.int64), *members])
        separators = sparse.csr_array((np.ones(len(places)), places, starts), (len(members), len(hubs)))
        least = 1.0 + task.must_survive
        beside = sparse.csr_array(hubs.neighbours + hubs.own_fibre.multiply(least[:, None]))[task.must_connect]
        matrix = sparse.vstack([beside, separators], format="csr")
        return matrix, np.append(least[task.must_connect], np.ones(len(members)))

    def solve(self, budget: Budget, seed: int = 0) -> None:
        """It ends when the best choice is proven, or has made its effort. It always leaves a choice."""
        self._keep(self.completed(self.weight == 0))
        self._separate(self.weight == 0)
        work_left = PARAMS.entry_work * budget.effort
        for is_whole, rounds in (False, PARAMS.linear_rounds), (True, PARAMS.whole_rounds):
            for _ in range(math.ceil(rounds * budget.effort)):
                if self._is_proven or budget.is_out_of_time or work_left <= 0:
                    return
                n_before, (matrix, least) = len(self._separators), self.rows()
                size = max(1.0, matrix.nnz / PARAMS.easy_entries) if is_whole else 1.0
                work_left -= matrix.nnz * (PARAMS.whole_factor if size > 1 else 1)
                self._solve_once(matrix, least, is_whole, Limits(math.ceil(PARAMS.nodes / size**2), seed, budget))
                if len(self._separators) == n_before:
                    break

    def reweighed(self, weight: Floats) -> Self:
        """Unsolved, but with the separators found so far."""
        other = copy(self)
        other.weight, other.bound, other.choices, other._separators = weight, 0.0, [], dict(self._separators)
        return other

    def completed(self, is_open: Bools, is_kept: Bools | bool = False) -> Bools:
        """Greedily opens hubs until all sites are served, then closes those that are not needed, but for the kept."""
        hubs, is_open = self.hubs, is_open.copy()
        wanted = self._wanted.copy()
        while (lacks := (feeders := hubs.feeders(is_open)) < wanted).any():
            site = np.flatnonzero(lacks)[(hubs.neighbours @ ~hubs.is_relay)[lacks].argmin()]
            hops = hubs.hops_to(np.array([site]), (self._everything if feeders[site] == 0 else ~is_open)[:, None])[:, 0]
            helps = np.flatnonzero(~is_open & hubs.task.in_reach(hubs.depth(is_open) + hops))
            if not len(helps):  # it cannot have a second feeder from here
                wanted[site] = feeders[site]
                continue
            gain = (1 + lacks @ hubs.neighbours)[helps]
            price = self.weight[helps] + (hops[helps] - 1).clip(min=0) * self.weight[helps].min()
            is_open[helps[(price / gain).argmin()]] = True
        is_spare = is_open & (self.weight > 0) & ~np.asarray(is_kept)
        for hub in np.flatnonzero(is_spare)[
            np.lexsort((hubs.neighbours.sum(axis=0)[is_spare], -self.weight[is_spare]))
        ]:
            is_open[hub] = False
            is_open[hub] = (hubs.feeders(is_open) < wanted).any()
        return np.asarray(is_open & hubs.task.in_reach(hubs.depth(is_open)))

    @property
    def _is_proven(self) -> bool:
        return bool(self.bound >= (self.weight @ self.choices[0]) * (1 - 100 * TOLERANCE))

    def _keep(self, choice: Bools) -> None:
        if not any(np.array_equal(choice, other) for other in self.choices):
            self.choices = sorted([*self.choices, choice], key=lambda each: self.weight @ each)

    def _solve_once(self, matrix: sparse.csr_array, least: Floats, is_whole: bool, limits: Limits) -> None:
        is_free = self.weight == 0
        program = LinearProgram(self.weight, matrix, least, least + np.inf, 1.0 * is_free, 1.0 * self._everything)
        solver = Solver(program, self._everything * float(is_whole), _STRATEGY, limits)
        solver.start_from(1.0 * (self.choices[0] | is_free))
        if not solver.optimise():
            return
        self.bound = max(self.bound, solver.dual_bound(TOLERANCE, TOLERANCE))
        for values, _ in zip(solver.solutions(), range(PARAMS.solutions_cut if is_whole else 1), strict=False):
            for threshold in PARAMS.thresholds[-1:] if is_whole else PARAMS.thresholds:
                self._separate(values > threshold, values)
            self._keep(self.completed(values > PARAMS.thresholds[0]))

    def _separate(self, is_open: Bools, values: Floats | None = None) -> None:
        """Adds separators of the sites that these hubs leave out, from the roots' side and from the site's own.

        A path to such a site has a first closed hub and a last one, so both the firsts and the lasts are separators.
        Each is then trimmed from the other side. With `values`, only those that they break are added.
        """
        hubs, in_reach = self.hubs, self.hubs.task.in_reach
        sites = np.flatnonzero((self._wanted > 0) & (hubs.feeders(is_open) == 0))
        sites = sites[:: 1 + len(sites) // PARAMS.sites_cut]
        least_hops = hubs.hops_to(sites, self._everything[:, None])

        def firsts(among: Bools, cases: Ints) -> Bools:
            return np.asarray(among & in_reach(hubs.depth(~among) + least_hops[:, cases]))

        def lasts(among: Bools, cases: Ints) -> Bools:
            return np.asarray(among & in_reach(self._least_depth[:, None] + hubs.hops_to(sites[cases], ~among)))

        for find, trim in (firsts, lasts), (lasts, firsts):
            cases, is_closed = np.arange(len(sites)), np.tile(~is_open[:, None], len(sites))
            for _ in range(PARAMS.nesting):
                separators = trim(find(is_closed, cases), cases)
                for members in separators.T if values is None else separators.T[values @ separators < 1 - 1e-3]:
                    self._separators.setdefault(np.packbits(members).tobytes(), np.flatnonzero(members))
                is_closed &= ~separators
                is_cut_off = ~(~is_closed & in_reach(hubs.depth(~is_closed) + hubs.hops_to(sites[cases], ~is_closed)))
                still = is_cut_off.all(axis=0)
                cases, is_closed = cases[still], is_closed[:, still]
