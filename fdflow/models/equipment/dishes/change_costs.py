"""What it counts against a design that it differs from an earlier plan."""

from dataclasses import dataclass

import numpy as np

from fdflow.models.equipment.design import Design
from fdflow.models.equipment.kept import is_a_plan, kept_settings
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL


@dataclass(frozen=True)
class ChangeParams:
    """Shares of the cheapest radio's price."""

    per_change: float = 3.0  # for each link of an earlier plan that is added, removed or changed
    per_power_change: float = 0.7  # of that, where only its powers change
    per_built_power: float = 0.15  # for each built link whose powers change


PARAMS = ChangeParams()


def cost_of_changes(network: EquipmentNetwork, earlier: Design, design: Design, unit: float) -> float:
    """Beyond the price of changing a built link. What the earlier plan has bought counts as spent."""
    kept = kept_settings(network, design.links, earlier)
    is_same = design.has_radio & (design.radio == kept.radio)
    is_retuned = ~kept.has_channel(design) | (design.at_ends(design.units.phase) != kept.phase).any(axis=1)
    is_retuned &= is_same & (kept.channel != NO_CHANNEL)
    is_turned = (np.abs(kept.powers_for(design) - design.at_ends(design.units.power_dbm)) > 0).any(axis=1)
    is_turned &= ~is_retuned
    lost = earlier.rows(earlier.has_radio & ~np.isin(earlier.links, design.links[design.has_radio]))
    lost = lost.rows(~network.is_built[lost.links])
    spent = network.radio_price[lost.links, lost.radio].sum()
    spent += network.fibre_cost[earlier.is_new_root & ~design.is_new_root].sum()
    changes = is_retuned + PARAMS.per_power_change * is_turned
    changes += (design.has_radio & ~is_same) * is_a_plan(network, earlier)
    shares = PARAMS.per_change * (changes[~kept.is_standing].sum() + len(lost.links))
    return float(spent + unit * (shares + PARAMS.per_built_power * (is_turned & kept.is_standing).sum()))
