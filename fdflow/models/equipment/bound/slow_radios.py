"""A task without the dishes that carry next to nothing. Each site would count as linked at the price of one of them."""

import numpy as np

from fdflow.models.equipment.bound.task import SPARE_MBPS, ServiceTask
from fdflow.models.equipment.useful_radios import with_radios

_MOST_SHARE = 0.25  # of a typical site's demand, that all of a site's links may carry with such a dish


def without_slow_radios(task: ServiceTask) -> ServiceTask | None:
    """One that every plan meets once it has lost those dishes, or None if there are none or they may carry too much."""
    network, modes = task.network, task.modes
    most_mbps = np.zeros(len(network.catalogue.radios) + 1)
    np.maximum.at(most_mbps, modes.radio, (modes.mbps + SPARE_MBPS) * task.closes.any(axis=0))
    n_links = np.minimum(np.bincount(task.senders, minlength=network.n_sites), task.most_radios).max(initial=0)
    at_a_site_mbps = n_links * most_mbps[:-1]
    is_slow = (at_a_site_mbps > 0) & (at_a_site_mbps <= _MOST_SHARE * task.unit_mbps)
    if not is_slow.any() or task.is_optional.any():
        return None
    bypass_mbps = float(at_a_site_mbps[is_slow].max())
    served, protected = task.demand_mbps > 2 * bypass_mbps, task.owed_mbps > 2 * bypass_mbps
    rest = ServiceTask(with_radios(network, ~is_slow), served, protected, bypass_mbps=bypass_mbps)
    needs_others = (rest.demand_mbps[served] > 0).all() and (rest.owed_mbps[protected] > 0).all()
    return rest if needs_others else None
