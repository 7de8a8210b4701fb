"""What sets one `--method` apart from another. Windows are searched in the same way in all of them."""

from collections.abc import Callable
from typing import NamedTuple

from fdflow.core.budget import Budget
from fdflow.models.paper.allocation import Iteration
from fdflow.models.paper.problem import Problem


class Surroundings(NamedTuple):
    """What a cluster knows of the rest of the city."""

    n_paid: int  # subchannels that the city has settled on
    far_margin: float  # the factor on interference that stands for links too far away to be heard one by one
    is_window: bool = False  # its problem has the neighbours and the margins in it already


class Method(NamedTuple):
    # Gives every step, at the problem's own prices. A cluster without surroundings is the whole city.
    solve_cluster: Callable[[Problem, Surroundings | None, list[int], Budget], list[Iteration]]
    cluster_sites: int  # how many a cluster should hold
    cluster_timeout_s: float
    improves: bool  # whether the subchannels are probed and `improve` waves run; otherwise windows only repair
