"""The pooled relaxation, for a network of any size: alike uses share a column, and slot rows are added as needed."""

import math
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.scip import LinearProgram
from fdflow.models.equipment.bound.borders import Border
from fdflow.models.equipment.bound.duality import solve_exactly
from fdflow.models.equipment.bound.relaxation import Form, Relaxation
from fdflow.models.equipment.bound.slots import RootBand, SlotRow, list_root_bands
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses


@dataclass(frozen=True)
class PoolingParams:
    """A use is *single* if it keeps a column of its own. Work is for the usual effort."""

    root_uses_per_site: int = 30  # single for their root's slot rows, at the roots with the cheapest fibre
    root_uses: tuple[int, int] = 6_000, 50_000  # the same in all, at least and at most
    most_border_uses: int = 20_000  # single for the borders that they cross
    most_site_uses: int = 40_000  # all uses; in a larger network none is single for its site's mast or limit
    rounds: int = 3  # of slot rows
    least_turn: float = 0.02  # of the greatest, by which some use's worth must change for its root to get another row
    slot_iterations: int = 100
    slot_work: int = 2_000  # iterations × roots in all rounds, though a root gets at least half of the above


PARAMS = PoolingParams()


def pooled_relaxation(task: ServiceTask, uses: Uses, borders: list[Border]) -> Relaxation:
    n_uses = np.bincount(uses.arc // 2, minlength=task.network.n_links)
    is_single, kept = np.zeros(task.network.n_links, bool), []
    for border in reversed(borders):  # those that call for the dearest links come last
        links = np.unique(border.arcs // 2)
        if n_uses[is_single].sum() + n_uses[links[~is_single[links]]].sum() <= PARAMS.most_border_uses:
            is_single[links] = True
            kept.append(border)
    if len(uses.arc) <= PARAMS.most_site_uses:
        is_single |= (task.has_mast_to_pay | task.may_run_out_of_radios)[task.network.ends].any(axis=1)
    root = np.where(uses.from_root, task.senders[uses.arc], -1)
    most_uses = int(np.clip(PARAMS.root_uses_per_site * task.network.n_sites, *PARAMS.root_uses))
    if task.network.is_root[root[uses.from_root]].sum() > 2 * most_uses:  # too few would be single to matter
        most_uses = PARAMS.root_uses[0]
    is_detailed = task.cheapest_roots(root[uses.from_root], most_uses)
    is_single[uses.arc[uses.from_root & is_detailed[root]] // 2] = True
    return Relaxation(task, _bundled(task, uses, ~is_single[uses.arc // 2], root), Form.POOLED, kept)


def _bundled(task: ServiceTask, uses: Uses, is_bundled: Bools, root: Ints) -> Uses:
    """One of each bundle stands for all, with the least air of any. They agree in all else that the rows read."""
    own = np.flatnonzero(is_bundled)
    arc = uses.arc[own]
    kind = task.district * 4 + task.must_connect * 2 + task.must_survive
    bundle = np.zeros(len(own), np.int64)
    for key in (
        *(root[own], kind[task.receivers[arc]], kind[task.senders[arc]], task.least_price[arc // 2]),
        *(part[own] for part in (uses.mode, uses.band, uses.is_slow, uses.upgrade, uses.sites, uses.whole_sites)),
        np.unique(task.radio_upgrade == 0, axis=0, return_inverse=True)[1][arc // 2],
    ):
        values, place = np.unique(key, return_inverse=True)
        bundle = np.unique(bundle * len(values) + place, return_inverse=True)[1]
    by_air = np.argsort(uses.air_mhz[own], kind="stable")
    _, first, count = np.unique(bundle[by_air], return_index=True, return_counts=True)
    kept = np.append(np.flatnonzero(~is_bundled), own[by_air[first]])
    return uses.take(kept)._replace(bundled=np.append(np.zeros(len(kept) - len(count), np.int64), count))


def with_slot_rows(relaxation: Relaxation, program: LinearProgram, budget: Budget) -> LinearProgram:
    """Each round gives a row to each root in use, for what its feeders are worth at the LP's prices."""
    root_bands, extended = list(list_root_bands(relaxation.task, relaxation.uses)), program
    rows: list[SlotRow] = []
    last_worth: dict[RootBand, Floats] = {}
    work_left = float(PARAMS.slot_work)
    for _ in range(PARAMS.rounds if root_bands else 0):
        if work_left < PARAMS.slot_iterations or (solved := solve_exactly(extended, budget)) is None:
            break
        worth, shares = relaxation.use_values(program, solved.prices), relaxation.root_shares(solved.values)
        now = {each: _net_worth(each, worth) for each in root_bands if shares[each.root] > 0}
        turned = [each for each in now if _has_turned(now[each], last_worth.get(each))]
        if not turned:
            break
        iterations = np.clip(PARAMS.slot_work / len(turned), PARAMS.slot_iterations / 2, PARAMS.slot_iterations)
        work_left -= iterations * len(turned)
        for each in turned:
            if not budget.is_out_of_time:
                rows += each.rows(now[each], math.ceil(budget.effort * iterations))
                last_worth[each] = now[each]
        extended = relaxation.with_slots(program, rows)
    return extended


def _has_turned(worth: Floats, before: Floats | None) -> bool:
    """Whether it calls for a new row. Only its proportions matter."""
    if worth.max() <= 0 or before is None:
        return bool(worth.max() > 0)
    change = worth.clip(min=0) / worth.max() - before.clip(min=0) / before.max()
    return bool(np.abs(change).max() > PARAMS.least_turn)


def _net_worth(root_band: RootBand, worth: Floats) -> Floats:
    """Of each of its uses, beyond that of the best other feeder on the same arc."""
    uses = root_band.uses
    is_other = uses.from_root & (uses.bundled == 0)
    is_other[root_band.own] = False
    best = np.zeros(len(root_band.task.senders))
    np.maximum.at(best, uses.arc[is_other], worth[is_other])
    return np.asarray(worth[root_band.own] - best[uses.arc[root_band.own]])
