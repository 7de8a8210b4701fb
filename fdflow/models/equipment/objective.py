"""Which of two designs is the better. docs/money.md has the order.

Every solver, merge and study compares the scores made here. The annealers' compiled loops keep to the same order.
"""

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.engine.rounds import Score, Shortfall
from fdflow.models.equipment import reach
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import Design, Topology
from fdflow.models.equipment.money.stages import EXPOSED_VALUE_LOSS, earlier_stages
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.tidiness import untidiness
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.channel_table import NO_CHANNEL

_TIDINESS = 1e-4
"""For a link of typical length, as a share of the cheapest product's price. It outweighs watts, and nothing else."""


def score(network: EquipmentNetwork, design: Design) -> Score:
    cost, stages = cost_breakdown(network, design).total, [*earlier_stages(network, design), design]
    is_lost = ~np.array([stage.served for stage in stages])
    lost_value = float((is_lost * np.where(network.has_value, network.value, 0.0)).sum())
    surcharge = network.channel_change_price * count_changes(network, design)
    surcharge += sum(cost_breakdown(network, stage).total for stage in stages[:-1])
    surcharge += _TIDINESS * network.catalogue.price_unit * untidiness(network, design)
    shortfall = Shortfall(
        unserved=int((is_lost & ~network.has_value).sum()),
        value=round(lost_value, 6) if network.budget else 0.0,  # equal sums must compare equal in any order
        exposed=sum(int(_unprotected(network, stage).sum()) for stage in stages),
    )
    surcharge += 0.0 if network.budget else lost_value + _value_lost_by_exposure(network, design)
    return Score(len(pinned_off_air(network, design)), design.n_unserved, design.n_exposed, cost, shortfall, surcharge)


def _unprotected(network: EquipmentNetwork, design: Design) -> Bools:
    if network.budget:
        return network.needs_protection & (design.exposed | ~design.served)
    return design.exposed & ~network.has_value


def _value_lost_by_exposure(network: EquipmentNetwork, design: Design) -> float:
    """None is lost at a site that no plan could protect."""
    if not (is_exposed := design.exposed & network.has_value).any():
        return 0.0
    return EXPOSED_VALUE_LOSS * float(network.value[is_exposed & reach.protectable(network)].sum())


def score_at(design: Topology, cost: float = 0.0) -> Score:
    """Of a design that has every pinned link, as if no site had a value."""
    return Score(0, design.n_unserved, design.n_exposed, cost)


def pinned_off_air(network: EquipmentNetwork, design: Topology) -> Ints:
    return np.setdiff1d(np.flatnonzero(network.is_pinned), design.links)


def count_changes(network: EquipmentNetwork, design: Design) -> int:
    """The built links whose channel is known, and which the design switches off or gives another channel or phase."""
    built = network.built.rows(network.built.channel != NO_CHANNEL)
    _, then, now = np.intersect1d(built.links, design.links, return_indices=True)
    phase = built.phase[then]
    keeps_phase = ((phase == NO_PHASE) | (phase == design.at_ends(design.units.phase)[now])).all(axis=1)
    return len(built) - int((keeps_phase & (built.channel[then] == design.channel[now])).sum())
