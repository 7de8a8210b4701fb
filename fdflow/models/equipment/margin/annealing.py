"""New channels for the weakest links and their neighbours together, where no link gains by moving alone.

The search is told that their signals are weaker than they are, and so finds settings that leave them that much margin.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.margin.tuning import Tuning
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class AnnealingParams:
    weak_links: int = 24  # at most, so that the search takes no longer in a larger city
    disturbers: int = 5  # of each direction, which may change too
    effort_per_link: float = 0.004
    for_interference_db: float = 0.5  # a link is asked for this much less than it would have alone on the air


PARAMS = AnnealingParams()


def anneal_weakest(
    network: EquipmentNetwork, tuning: Tuning, is_free: Bools, wanted_db: float, budget: Budget
) -> Design | None:
    """Settings that may give each link this margin, but need not hold; or None if every link has it that can."""
    design, margin_db = tuning.design, tuning.margin_db().reshape(-1, 2).min(axis=1)
    asked_db = (_alone_db(tuning) - PARAMS.for_interference_db).clip(0, wanted_db)
    is_free = is_free & ~tuning.held.channel
    weak = np.flatnonzero(is_free & (margin_db < asked_db))
    if len(weak) == 0 or budget.is_out_of_time:
        return None
    rows = _around(network, tuning, weak[np.argsort(margin_db[weak], kind="stable")[: PARAMS.weak_links]])
    rows = rows[is_free[rows]]
    kept_db = margin_db.clip(0, asked_db)  # the others keep what they have
    kept_db[rows] = asked_db[rows]
    gain, own = np.zeros_like(network.desired_gain), (design.links, design.radio)  # no link can have another radio
    gain[own] = network.desired_gain[own] * from_db(-kept_db)
    search = WindowAnnealer(
        replace(network, desired_gain=gain), design, Scope(tunable=np.sort(design.links[rows])), [0]
    )
    search.confine(np.isin(np.arange(len(network.catalogue.channels)), tuning.options.channels))
    found = search.retune(design, budget.scaled(PARAMS.effort_per_link * len(rows))).by_link()
    return found.rows(np.searchsorted(found.links, design.links))


def _alone_db(tuning: Tuning) -> Floats:
    """(row,) the margin of its weaker direction, with its best option and with no other link on the air."""
    options = tuning.options
    noise_dbm = 10 * np.log10(np.outer(tuning.noise_mw_per_mhz, options.width_mhz) + tuning.outside_mw)
    margin_db = options.most_dbm + tuning.gain_db[:, None] - options.sinr_db - noise_dbm
    return np.asarray(margin_db.reshape(-1, 2, len(options.channel)).min(axis=1).max(axis=1))


def _around(network: EquipmentNetwork, tuning: Tuning, rows: Ints) -> Ints:
    """These rows, those that share a site with them, and those that they could hear loudest."""
    ends = network.ends[tuning.design.links]
    is_beside = np.isin(ends, ends[rows]).any(axis=1)
    heard_mw = tuning.couplings.by_victim[np.append(2 * rows, 2 * rows + 1)].toarray() * from_db(tuning.power_dbm)
    loudest = np.argsort(-heard_mw * ~is_beside.repeat(2), axis=1, kind="stable")[:, : PARAMS.disturbers]
    return np.union1d(np.flatnonzero(is_beside), loudest // 2)
