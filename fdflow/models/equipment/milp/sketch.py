"""A few changes in a wide window: SCIP chooses links, radios and routes first, and their settings second."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.program import Limits
from fdflow.models.equipment.milp import constraints
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.milp.choose import Freedom
from fdflow.models.equipment.milp.model import CutPool, WindowMilp, objective
from fdflow.models.equipment.milp.options import held_options, new_options
from fdflow.models.equipment.milp.tune import settle
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.objective import score_at
from fdflow.models.equipment.pairs import DishPairs


@dataclass(frozen=True)
class SketchParams:
    tries: int = 2  # of the sketches from one tree, the best first
    per_change: float = 0.2  # as a share of the least gain, so that no link changes for nothing


PARAMS = SketchParams()


def rework(
    design: DishPairs, air: FixedLinks, freedom: Freedom, n_changes: int, free: Ints, limits: Limits, pool: CutPool
) -> DishPairs | None:
    """A design that serves or protects more, or is cheaper by the limits' gap. The `free` links may be tuned for it.

    Each new option of a sketch fits by itself into the air as it is, so most sketches hold with little tuning.
    """
    network, window = air.network, Neighbourhood(design, air, freedom.members, freedom.offered)
    pool.work.count_window()
    is_inside = np.isin(freedom.changeable, window.links)
    new = new_options(window, freedom.changeable[is_inside], freedom.most_price[is_inside], spared=window.fixed.links)
    held = held_options(window)
    options = held.joined([of_radio.undominated(window.traffic.demand_mbps.sum()) for of_radio in new])
    model = WindowMilp(window, options, np.setdiff1d(held.rows.links, freedom.changeable), pool, is_exact=False)
    constraints.few_changes(model.v, n_changes, PARAMS.per_change * limits.gap)
    sketches = model.solve(replace(limits, cutoff=objective(window, design) - limits.gap))
    for sketch in islice(sketches, PARAMS.tries):
        helps_sites = score_at(sketch) < score_at(design)
        cutoff = math.inf if helps_sites else design.cost(network) - limits.gap
        if (found := settle(air, sketch, free, replace(limits, cutoff=cutoff), pool.work)) is not None:
            return found
    return None
