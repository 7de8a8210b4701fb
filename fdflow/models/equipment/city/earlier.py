"""Carrying an earlier run's equipment over to a scenario that may have other sites, demand or radios."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.discards import discard
from fdflow.core.errors import InputError
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.files.steps import design_from_dataset
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.scenario.catalogue.products import Catalogue
from fdflow.scenario.model import LinkTable, Scenario
from fdflow.store.run_store import RunStore


def earlier_design(network: EquipmentNetwork, previous: RunStore | None) -> Design | None:
    """Its plan, matched by site id and radio name, unless most of that is gone. It need not hold."""
    if previous is None or not previous.has("plan"):
        return None
    stored = previous.read("plan")
    if "radio_name" not in stored:
        discard("plan", "the earlier run's, since it has no catalogue")
        return None
    design = _with_valid_settings(network.catalogue, _moved(network, stored))
    if 2 * (design.served & network.has_demand).sum() <= network.has_demand.sum():
        discard("plan", "the earlier run's, since it no longer serves most sites")
        return None
    return design


def _moved(network: EquipmentNetwork, stored: xr.Dataset) -> Design:
    old, sites = design_from_dataset(stored), network.find_sites(stored["site"].values)
    first, second = (network.find_sites(stored[end].values) for end in ("from", "to"))
    links = np.where((first >= 0) & (second >= 0), network.find_links(first, second), -1)
    position = {radio.name: index for index, radio in enumerate(network.catalogue.radios)}
    radio = np.array([position.get(name, NO_RADIO) for name in stored["radio_name"].values], np.int64)
    is_turned, flags = first > second, np.zeros((3, network.n_sites), bool)
    flags[:, sites[sites >= 0]] = np.array([old.is_new_root, old.served, old.exposed])[:, sites >= 0]
    is_new_root = flags[0] & np.isfinite(network.fibre_cost) & ~network.is_root
    is_reached = is_new_root | np.isin(np.arange(network.n_sites), network.ends[links[links >= 0]])
    by_side = {
        name: np.where(is_turned[:, None], getattr(old, name)[:, ::-1], getattr(old, name))
        for name in ("power_dbm", "uplink_mbps", "downlink_mbps", "reserved_mbps")
    }
    moved = replace(
        old,
        **by_side,
        links=links,
        radio=radio,
        phase=np.where(is_turned & old.has_radio & (old.phase != BOTH_PHASES), 1 - old.phase, old.phase),
        is_new_root=is_new_root,
        served=flags[1] & is_reached | ~network.has_demand,
        exposed=flags[2] & is_reached & network.needs_protection,
    )
    return moved.rows((links >= 0) & (moved.has_radio == old.has_radio))


def _with_valid_settings(catalogue: Catalogue, design: Design) -> Design:
    """A channel that is gone gets the width 0, which has the search choose another."""
    channel_mhz, power_dbm = design.channel_mhz.copy(), design.power_dbm.copy()
    for row in np.flatnonzero(design.has_radio):
        radio = catalogue.radios[design.radio[row]]
        powers_dbm = catalogue.powers_dbm(radio) or range(1)
        power_dbm[row] = power_dbm[row].clip(powers_dbm[0], powers_dbm[-1])
        channel_mhz[row] *= design.channel[row] < catalogue.band_of(radio).count_channels(channel_mhz[row])
    return replace(design, channel_mhz=channel_mhz, power_dbm=power_dbm)


def with_equipment_of(plan: EquipmentPlan, scenario: Scenario) -> Scenario:
    """With the plan's links and fibre, and the links built before it, as all that there is: owned, and so free."""
    network, design, sites = plan.network, plan.design, scenario.sites
    assert scenario.catalogue is not None
    radio = network.built_radio.copy()
    radio[design.links[design.has_radio]] = design.radio[design.has_radio]
    position = {site: index for index, site in enumerate(sites.ids)}
    ends = np.array([position.get(site, -1) for site in network.site_ids], np.int64)[network.ends]
    links = np.flatnonzero((radio != NO_RADIO) & (ends >= 0).all(axis=1))
    names = [network.catalogue.radios[index].name for index in radio[links]]
    offered = {kind.name: index for index, kind in enumerate(scenario.catalogue.radios)}
    if missing := sorted(set(names) - offered.keys()):
        raise InputError(f"The run has links of radios.{missing[0]}, which the scenario lacks. Add that radio to it.")
    table = LinkTable(ends[links].ravel(), ends[links, ::-1].ravel(), 1.0 * network.is_pinned[links].repeat(2))
    is_root = sites.is_root | np.isin(sites.ids, plan.new_roots)
    return replace(
        scenario,
        sites=replace(
            sites,
            is_root=is_root,
            uplink_mbps=sites.uplink_mbps * ~is_root,
            downlink_mbps=sites.downlink_mbps * ~is_root,
            fibre_cost=None,
            site_cost=None,
        ),
        allowed=table,
        built=table,
        own_pins=table.values,
        built_radios=np.array([offered[name] for name in names], np.int64).repeat(2),
    )
