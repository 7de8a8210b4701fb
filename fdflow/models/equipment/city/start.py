"""The first state of a city: empty but for some fibre, or an earlier plan."""

from dataclasses import replace

import numpy as np

from fdflow.engine.driver import Driver
from fdflow.engine.model import Outcome
from fdflow.models.equipment.branches import with_fibre
from fdflow.models.equipment.city.clusters import NO_CLUSTER
from fdflow.models.equipment.city.earlier import at_least_powers, earlier_design, earlier_margin_db
from fdflow.models.equipment.city.partition import divide
from fdflow.models.equipment.city.run import EquipmentRun, PoweredDesign
from fdflow.models.equipment.far_field import far_mw


def first_state(run: EquipmentRun, driver: Driver) -> Outcome[PoweredDesign]:
    """With the fibre that no cluster may give up, or with an earlier plan that needs no clusters."""
    city = run.city
    if not run.store.has("partition"):
        divided = divide(run, driver, earlier := earlier_design(city, driver.previous))
        if earlier is not None and driver.previous is not None:
            divided = replace(divided, start_margin_db=earlier_margin_db(city, driver.previous, earlier))
        run.store.commit("partition", replace(divided, keeps_units=not driver.buys_links).to_dataset(city))
    partition = run.partition
    fixed_fibre = np.flatnonzero(partition.start.is_new_root & (partition.cluster == NO_CLUSTER))
    first = with_fibre(city, fixed_fibre) if partition.n_waves else partition.start
    if partition.is_inherited and not partition.n_waves and city.spend_on_margin and not city.offers_sectors:
        first = at_least_powers(city, first)
    state = PoweredDesign(first, far_mw(city, first) if city.has_far_field else None)
    return Outcome(state, "previous" if partition.is_inherited else "clusters")
