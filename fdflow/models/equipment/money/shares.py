"""A budget joins all parts of a city. What each part may spend, and the network on which merges rank their changes."""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.errors import InputError
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True)
class ShareParams:
    # Each window may overspend, and the merge then sheds what earns least in the whole city. So money moves.
    overspending: float = 0.15  # of what its sites cost now
    spare_price_units: float = 10.0  # so that one without links can begin


PARAMS = ShareParams()


def with_all_money(part: Part, design: Design) -> Part:
    """For the only cluster: the whole budget, less what the design has spent outside it."""
    if not part.city.budget:
        return part
    outside = cost_breakdown(part.city, design).total - cost_breakdown(part.network, part.own(design)).total
    return replace(part, budget=(part.city.budget[0] - max(0.0, outside), *part.city.budget[1:]))


def with_share_of_money(part: Part, design: Design) -> Part:
    """For one of several: what it has spent in the design, its share of what is left, and a little more."""
    city = part.city
    if not city.budget:
        return part
    own, left = (
        cost_breakdown(part.network, part.own(design)).total,
        sum(city.budget) - cost_breakdown(city, design).total,
    )
    waiting = ~design.served | design.exposed
    share = waiting[part.members].sum() / max(1, waiting.sum())
    spare = PARAMS.overspending * own + PARAMS.spare_price_units * city.catalogue.price_unit
    return replace(part, budget=(own + share * max(0.0, left) + spare,))


def in_one_stage(network: EquipmentNetwork) -> EquipmentNetwork:
    return replace(network, budget=(sum(network.budget),)) if len(network.budget) > 1 else network


def check_required_links(network: EquipmentNetwork) -> None:
    """Refuses a budget whose first stage cannot pay even for the cheapest units on each."""
    required, catalogue = np.flatnonzero(network.is_pinned & ~network.is_built), network.catalogue
    far_end = min((each.price for each in (*catalogue.sectors, *catalogue.clients)), default=np.inf)
    dishes = np.where(network.desired_gain[required] > 0, network.radio_price[required], np.inf)
    in_a_sector = np.where(network.sector_gain[required].any(axis=1), far_end, np.inf)
    least = np.minimum(dishes.min(axis=1, initial=np.inf), in_a_sector).sum()
    if network.budget and network.budget[0] < least < np.inf:
        first = " in its first stage" * (len(network.budget) > 1)
        raise InputError(
            f"The links of input.required_links cost at least {least:,.0f}, but cost.budget has "
            f"{network.budget[0]:,.0f}{first}. Raise it, or require fewer links."
        )
