"""The links that must be on the air: pinned ones as they were built, and required ones with any radios."""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS, Violation
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.form import at_links
from fdflow.scenario.channel_table import NO_CHANNEL


def check_pins(network: EquipmentNetwork, design: Design, wireless_mbps: Floats) -> Iterator[Violation]:
    if not network.is_pinned.any():
        return
    is_on_air = (wireless_mbps >= PINNED_MBPS - TRAFFIC_SLACK_MBPS).all(axis=1)
    kept = design.rows(is_on_air & (network.is_pinned & network.is_built)[design.links]).by_link()
    built = network.built.rows(np.isin(network.built.links, kept.links))
    units = kept.units.take(kept.unit_at)
    is_replaced = (units.product != built.product).any(axis=1)
    lost = np.setdiff1d(np.flatnonzero(network.is_pinned), design.links[is_on_air])
    yield from at_links(network, lost[~network.is_built[lost]], "required", "is required, but not on the air both ways")
    lost = np.union1d(lost[network.is_built[lost]], kept.links[is_replaced])
    yield from at_links(network, lost, "pinned", "is pinned, but its built radio is not on the air both ways")
    is_turned = ((units.azimuth_deg - built.azimuth_deg) % 360 != 0) | (units.tilt_deg != built.tilt_deg)
    is_moved = is_turned & network.catalogue.is_sector(built.product) | _is_regrouped(built.unit, kept.unit_at)
    for broken, change in (
        (is_moved.any(axis=1), "its sector or that sector's aim"),
        ((built.channel != NO_CHANNEL) & (kept.channel != built.channel), "its channel"),
        (((built.phase != NO_PHASE) & (units.phase != built.phase)).any(axis=1), "its phases"),
    ):
        yield from at_links(network, kept.links[broken & ~is_replaced], "pinned", f"is pinned, but changes {change}")


def _is_regrouped(labels: Ints, units: Ints) -> Bools:
    """(row, side): whether an end shares its unit with other ends than it was built with."""

    def first_alike(values: Ints) -> Ints:
        _, first, same = np.unique(values, return_index=True, return_inverse=True)
        return first[same].reshape(values.shape)

    return np.asarray(first_alike(labels) != first_alike(units))
