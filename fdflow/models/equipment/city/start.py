"""The first state of a city: what works of its built links or of an earlier plan, or else nothing but some fibre."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.engine.driver import Driver
from fdflow.engine.model import Outcome
from fdflow.models.equipment.branches import with_fibre
from fdflow.models.equipment.city.clusters import NO_CLUSTER
from fdflow.models.equipment.city.earlier import at_least_powers, earlier_design, earlier_margin_db, inherit_bound
from fdflow.models.equipment.city.partition import divide
from fdflow.models.equipment.city.run import EquipmentRun, PoweredDesign
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.growth import Start, start_of
from fdflow.models.equipment.margin.stage import NEVER_WEAKENED_DB
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import find_violations


def first_state(run: EquipmentRun, driver: Driver) -> Outcome[PoweredDesign]:
    city = run.city
    if run.store.has("partition"):
        start = _start(city, driver, run.partition.start if run.partition.is_inherited else None)
    else:
        start = _start(city, driver, earlier := earlier_design(city, driver.previous))
        divided = replace(
            divide(run, driver, start),
            start_margin_db=None if start is None or earlier is None else _margin_db(city, driver, start.design),
            keeps_units=not driver.buys_links,
            is_firm=earlier is None or driver.options.changes_little,
        )
        if earlier is not None and driver.previous is not None and driver.options.changes_little:
            inherit_bound(run, driver.previous)
        run.store.commit("partition", divided.to_dataset(city))
    partition, first = run.partition, None if start is None else start.routed
    if first is None:  # no cluster may give this fibre up
        first = with_fibre(city, np.flatnonzero(partition.start.is_new_root & (partition.cluster == NO_CLUSTER)))
    elif not partition.is_firm and city.spend_on_margin and not city.plans_cells:
        first = at_least_powers(city, first)
    state = PoweredDesign(first, far_mw(city, first) if city.has_far_field else None)
    return Outcome(state, "previous" if partition.is_inherited else "clusters")


def _start(city: EquipmentNetwork, driver: Driver, earlier: Design | None) -> Start | None:
    """A retune sets the links of a plan that no longer holds anew, and so does not route them first."""
    if earlier is None or driver.buys_links:
        return start_of(city, earlier)
    return Start(earlier, None if find_violations(city, earlier) else earlier)


def _margin_db(city: EquipmentNetwork, driver: Driver, design: Design) -> Floats | None:
    assert driver.previous is not None
    if driver.options.changes_little:
        return np.full(design.arcs.shape, NEVER_WEAKENED_DB)
    return earlier_margin_db(city, driver.previous, design)
