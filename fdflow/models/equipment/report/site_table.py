"""One row for each site of a plan from a catalogue: what stands on it, its fibre, and how well it is protected."""

import numpy as np
import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import units_bought
from fdflow.report.link_columns import decibels
from fdflow.report.site_columns import hop_columns, site_frame


def site_table(record: RecordOf[EquipmentPlan], sites_lost: Ints, outages: pd.DataFrame) -> pd.DataFrame:
    """Rows follow the scenario's sites."""
    network, design, units = record.plan.network, record.plan.design, record.plan.design.units
    ends, is_root = network.ends[design.links], network.is_root | design.is_new_root
    n_links, n_radios, n_new_radios = (
        np.bincount(some.ravel(), minlength=network.n_sites)
        for some in (ends, units.site, units.site[units_bought(network, design)])
    )
    roles = np.select([is_root, network.has_demand, n_links > 0], ["root", "site", "relay"], "unused")
    sent_mw = 10 ** (units.power_dbm / 10)
    is_protected = network.needs_protection & design.served & ~design.exposed & ~is_root
    flows_mbps = design.uplink_mbps.ravel(), design.downlink_mbps.ravel()
    columns = {
        "radios": n_radios,
        "new_radios": n_new_radios,
        "fibre": np.select([network.is_root, design.is_new_root], ["built", "new"], ""),
        "fibre_cost": np.where(design.is_new_root, network.fibre_cost, np.nan),
        "site_cost": np.where(n_radios > 0, network.site_cost, 0.0),
        "exposed": design.exposed,
        "protected_share": np.where(is_protected, network.survive_share, np.nan),
        **{str(name): column.to_numpy() for name, column in outages.items()},
        "power_dbm": decibels(np.bincount(units.site, sent_mw, network.n_sites).astype(float)),
        **hop_columns(is_root, ends.ravel(), ends[:, ::-1].ravel(), *flows_mbps),
        "sites_lost": sites_lost,
    }
    return site_frame(record, roles, design.served, columns)
