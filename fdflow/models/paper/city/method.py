"""What the stages of a run ask of a `--method`."""

from typing import NamedTuple, Protocol

from fdflow.core.budget import Budget
from fdflow.models.paper.allocation import Allocation, Iteration
from fdflow.models.paper.problem import Problem


class Surroundings(NamedTuple):
    """What a cluster knows of the rest of the city."""

    n_paid: int  # subchannels that the city has settled on
    far_margin: float  # the factor on interference that stands for links too far away to be heard one by one
    is_window: bool = False  # its problem has the neighbours and the margins in it already


class Method(Protocol):
    """How clusters and windows are solved."""

    cluster_sites: int  # how many a cluster should hold
    cluster_timeout_s: float
    improves: bool  # whether the subchannels are probed and `improve` waves run; otherwise windows only repair

    def warm_up(self) -> None:
        """Compiles the solver's kernels, or loads them from the cache."""

    def solve_cluster(
        self, problem: Problem, around: Surroundings | None, seed: list[int], budget: Budget
    ) -> list[Iteration]:
        """Every step, at the problem's own prices. A cluster with nothing `around` it is the whole city."""

    def probe(self, problem: Problem, around: Surroundings, seed: list[int], budget: Budget) -> Allocation | None:
        """A quick and rough plan, to compare numbers of subchannels."""

    def solve_window(
        self, problem: Problem, start: Allocation | None, seed: list[int], budget: Budget, *, tries_all: bool
    ) -> Allocation | None:
        """Something better than `start`, or None. `tries_all` spares no method to serve the sites left out."""

    def window_price(self, problem: Problem, allocation: Allocation) -> float:
        """What `solve_window` lowers, counted in links."""
