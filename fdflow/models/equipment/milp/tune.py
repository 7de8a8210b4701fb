"""A few changes in a wide window: SCIP sketches links, radios and routes, and then sets channels, phases and powers."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.program import Limits
from fdflow.models.equipment.milp import constraints, sinr
from fdflow.models.equipment.milp.air import SLACK_MBPS, FixedLinks, coupling, same_settings
from fdflow.models.equipment.milp.choose import Freedom
from fdflow.models.equipment.milp.model import CutPool, WindowMilp, objective
from fdflow.models.equipment.milp.options import Options, held_options, list_options, new_options
from fdflow.models.equipment.milp.scip import Work
from fdflow.models.equipment.milp.sinr import Signals
from fdflow.models.equipment.milp.variables import Choices
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.objective import score_at
from fdflow.models.equipment.pairs import DishPairs


@dataclass(frozen=True)
class SketchParams:
    tries: int = 2  # of the sketches from one tree, the best first
    per_change: float = 0.2  # as a share of the least gain, so that no link changes for nothing


SKETCH = SketchParams()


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
    constraints.few_changes(model.v, n_changes, SKETCH.per_change * limits.gap)
    sketches = model.solve(replace(limits, cutoff=objective(window, design) - limits.gap))
    for sketch in islice(sketches, SKETCH.tries):
        helps_sites = score_at(sketch) < score_at(design)
        cutoff = math.inf if helps_sites else design.cost(network) - limits.gap
        if (found := settle(air, sketch, free, replace(limits, cutoff=cutoff), pool.work)) is not None:
            return found
    return None


@dataclass(frozen=True)
class TuneParams:
    neighbours: int = 4  # unchanged links that are tuned too
    most_options: int = 64  # the rows grow with the square of this


PARAMS = TuneParams()


def settle(air: FixedLinks, sketch: DishPairs, free: Ints, limits: Limits, work: Work) -> DishPairs | None:
    """The sketch with settings that hold, by powers alone if that is enough. `air` is that of the design before it."""
    found = with_powers(air, sketch, free)
    if found is not None and found.cost(air.network) <= limits.cutoff:
        return found
    changed = np.setdiff1d(sketch.links[sketch.has_radio], sketch.links[same_settings(air.rows, sketch)[1]])
    return tune(air, sketch, changed, free, limits, work) if len(changed) else None


def with_powers(air: FixedLinks, design: DishPairs, free: Ints) -> DishPairs | None:
    """With the least powers on the free links at which every row carries what it has reserved, if there are any."""
    air = air.changed_to(design)
    return air.with_least_powers(design, air.steps_for_need, free)


def tune(air: FixedLinks, sketch: DishPairs, changed: Ints, free: Ints, limits: Limits, work: Work) -> DishPairs | None:
    """Chooses the radios of the changed links again, and of the free links that are most in their way.

    The cutoff is for the cost of the whole design.
    """
    work.count_window()
    air = air.changed_to(sketch)
    offered = np.union1d(changed, in_the_way(air, changed, free))
    window = Neighbourhood(sketch, air, np.zeros(0, np.int64), offered, reroutes=False)
    before = sketch.rows(np.searchsorted(sketch.links, offered))
    most_price = air.network.radio_price[offered, before.radio]
    need_mbps = air.need_mbps[np.searchsorted(air.rows.links, offered)]
    options = shortlist(list_options(window, most_price), sketch, offered, need_mbps)
    if len(np.unique(options.rows.links)) < len(offered):
        return None
    v = Choices(window, options, required=offered)
    signals = Signals(v, need_mbps[v.link] - SLACK_MBPS, is_needed=True)
    constraints.one_option(v)
    constraints.least_rate(v, signals.capacity, (need_mbps - SLACK_MBPS).clip(min=0).ravel())
    constraints.spectrum(v)
    constraints.site_cost(v)
    sinr.add_all(signals, spared=window.outside.links)
    cutoff = limits.cutoff - window.fixed.cost(air.network)
    if not (found := v.program.search(replace(limits, cutoff=cutoff), work)):
        return None
    rows = options.rows.rows(found[0][v.chosen] > 0.5).by_link()
    rows = replace(rows, **{name: getattr(before, name) for name in ("uplink_mbps", "downlink_mbps", "reserved_mbps")})
    tuned = with_powers(air, window.fixed.with_rows_of([rows]).by_link(), free)
    return tuned if tuned is not None and tuned.cost(air.network) <= limits.cutoff else None


def in_the_way(air: FixedLinks, changed: Ints, free: Ints) -> Ints:
    """The free links that fall furthest short at the sketch's settings, or that the changed ones hear most."""
    is_changed = np.isin(air.rows.links, changed)
    heard = coupling(air.network, air.rows.rows(is_changed), air.rows)
    share = np.einsum("vsuz,uzp,vsp->u", heard, air.sent_w, air.sends[is_changed] / air.heard_w[is_changed])
    is_short = ~np.asarray(air.meets_need.all(axis=1))
    others = np.flatnonzero(np.isin(air.rows.links, free) & ~is_changed)
    return air.rows.links[others[np.lexsort((-share[others], ~is_short[others]))[: PARAMS.neighbours]]]


def shortlist(options: Options, sketch: DishPairs, offered: Ints, need_mbps: Floats) -> Options:
    """Of those that could meet their need: the sketch's own, and those with the most to spare."""
    need_mbps = need_mbps[np.searchsorted(offered, options.rows.links)]
    rows, own = options.rows, sketch.rows(np.searchsorted(sketch.links, options.rows.links))
    is_own = (rows.radio == own.radio) & (rows.channel == own.channel) & (rows.phase == own.phase)
    spare = np.log1p(options.best_sinr).sum(axis=2) * rows.channel_mhz[:, None] / need_mbps.clip(min=1)
    merit = np.where(is_own, math.inf, spare.min(axis=1))
    is_kept = np.flatnonzero((options.best_mbps >= need_mbps - SLACK_MBPS).all(axis=1))
    return options.take(is_kept).shortlist(PARAMS.most_options, merit[is_kept])
