"""What the search pays for changing a link that is built, or one that an earlier plan has."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.kept import is_a_plan, kept_settings
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.search.records import FULL_DUPLEX, NONE
from fdflow.models.equipment.search.transmission import LEAST_DBM
from fdflow.models.equipment.useful_radios import dish_price_unit
from fdflow.scenario.channel_table import NO_CHANNEL


@dataclass(frozen=True)
class Reluctance:
    """To change an earlier plan. Prices are shares of the cheapest radio's. A built link has the network's own."""

    per_purchase: float = 0.0  # for each link that the plan lacks, or that gets another radio
    per_retune: float = 0.0  # for each of its links that changes channel or phase
    per_removal: float = 0.0  # above 0, its radios and fibre count as paid for, so that no change is made to save money


FREE = Reluctance()
MILD = Reluctance(per_purchase=0.2, per_retune=0.08)
"""A change must save more than a little."""
FIRM = Reluctance(per_purchase=0.8, per_retune=0.8, per_removal=0.8)
"""A change must be needed."""

_PER_VISIT = 0.02  # added to the network's price, so that even a free change is not made for nothing


class Changes(NamedTuple):
    """Along some links."""

    price: Floats  # (link, radio); below zero for one whose removal has a price
    per_retune: Floats
    old_channel: Ints  # or NONE
    old_phase: Ints  # of the first end; FULL_DUPLEX or NONE
    old_dbm: Ints  # (link, side), or LEAST_DBM
    is_standing: Bools
    stays: Bools  # on the air when it is idle, unless its removal is paid for
    has_paid_fibre: Bools  # (site of the network,)


def price_changes(network: EquipmentNetwork, links: Ints, earlier: Design | None, reluctance: Reluctance) -> Changes:
    unit, kept, price = dish_price_unit(network), kept_settings(network, links, earlier), network.radio_price
    is_firm, is_own = reluctance.per_removal > 0, kept.radio[:, None] == np.arange(price.shape[1])
    price, per_change = price[links], network.channel_change_price + _PER_VISIT * unit
    if is_firm:
        price = (price - (price * is_own).sum(axis=1, keepdims=True)).clip(min=0)
    stays = kept.is_standing | is_firm & (kept.radio != NO_RADIO)
    # Of the two, switching a built link off is the worse.
    per_removal = np.where(kept.is_standing, per_change + _PER_VISIT * unit, reluctance.per_removal * unit * stays)
    per_retune = np.where(kept.is_standing, per_change, reluctance.per_retune * unit)
    phase, per_purchase = kept.phase[:, 0], reluctance.per_purchase * unit * is_a_plan(network, earlier)
    return Changes(
        price=price + per_purchase * ~is_own - per_removal[:, None] * is_own,
        per_retune=np.where(kept.is_standing & network.is_pinned[links], np.inf, per_retune),
        old_channel=np.where(kept.channel == NO_CHANNEL, NONE, kept.channel),
        old_phase=np.select([phase == NO_PHASE, phase == BOTH_PHASES], [NONE, FULL_DUPLEX], phase),
        old_dbm=np.nan_to_num(kept.power_dbm, nan=LEAST_DBM).astype(np.int64),
        is_standing=kept.is_standing,
        stays=stays,
        has_paid_fibre=np.zeros(network.n_sites, bool) if earlier is None else earlier.is_new_root & is_firm,
    )
