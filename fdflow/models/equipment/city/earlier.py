"""Carrying an earlier run's equipment over to a scenario that may have other sites, demand or radios."""

import math
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.errors import InputError
from fdflow.engine.bound import EARLY_BOUND
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import arrays_of, moved_to
from fdflow.models.equipment.margin.measure import with_enough_reserve
from fdflow.models.equipment.masts.heights import mast_tops_m, on_standing_masts, planned_scenario
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.search.power import PowerControl
from fdflow.models.equipment.verifier import find_violations
from fdflow.scenario.model import LinkTable, Scenario
from fdflow.scenario.products import Catalogue
from fdflow.store.run_store import RunStore


def earlier_design(network: EquipmentNetwork, previous: RunStore | None) -> Design | None:
    """Its plan, matched by site id and radio name, unless most of its links are gone. It need not hold."""
    if previous is None or not previous.has("plan"):
        return None
    stored = previous.read("plan")
    if "radio_name" not in stored:
        discard("plan", "the earlier run's, since it has no catalogue")
        return None
    design = _with_valid_powers(network.catalogue, moved_to(network, arrays_of(stored)))
    if 2 * len(design.links) < stored.sizes["link"] or not (len(design.links) or design.is_new_root.any()):
        discard("plan", "the earlier run's, since most of its links are gone")
        return None
    return design


def earlier_margin_db(network: EquipmentNetwork, previous: RunStore, design: Design) -> Floats | None:
    """(row, side) of the `earlier_design`, as the earlier run left it; or None if that did not spend on margin."""
    if "margin_db" not in (stored := previous.read("plan")):
        return None
    links, ends = network.find_by_ids(stored["from"].values, stored["to"].values)
    margin_db = np.full((network.n_links, 2), np.nan)
    margin_db[links[links >= 0]] = np.take_along_axis(stored["margin_db"].values, np.argsort(ends, axis=1), axis=1)[
        links >= 0
    ]
    return margin_db[design.links]


def inherit_bound(run: EquipmentRun, previous: RunStore) -> None:
    """Takes over its bound, with the sites that it is for, if links have only been forbidden or required since."""
    names = previous.names("bounds")
    if not names or run.city.weighs_money or previous.first_format != run.store.first_format:
        return
    if previous.read("run").attrs["geometry"] != run.store.read("run").attrs["geometry"]:
        return
    if _is_narrowed(run.city, EquipmentRun(previous, planned_scenario(previous)).city):
        run.store.commit(EARLY_BOUND, previous.read(names[-1]))


def _is_narrowed(now: EquipmentNetwork, then: EquipmentNetwork) -> bool:
    """Whether each plan of the first network is one of the second, at the same cost. They have the same paths."""
    if now.site_ids != then.site_ids or now.is_built.any() or then.is_built.any():
        return False
    if ((links := then.find_links(*now.ends.T)) < 0).any() or then.is_pinned.sum() > then.is_pinned[links].sum():
        return False
    same = then.cut(np.arange(then.n_sites), links)
    gains = ("desired_gain", "sector_gain")  # a required link may have been given its radio
    narrowed: dict[str, Any] = {name: getattr(same, name) * (getattr(now, name) > 0) for name in gains}
    same = replace(same, **narrowed, is_pinned=same.is_pinned | now.is_pinned)
    return all(_is_equal(getattr(now, one.name), getattr(same, one.name)) for one in fields(now) if one.name != "media")


def _is_equal(one: Any, other: Any) -> bool:
    if is_dataclass(one):
        return all(_is_equal(getattr(one, each.name), getattr(other, each.name)) for each in fields(one))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return bool(one == other)


def at_least_powers(network: EquipmentNetwork, design: Design) -> Design:
    """Of an earlier plan that holds. Windows then find as much room for new links as in a fresh plan."""
    design = with_enough_reserve(network, design)
    quieter = PowerControl(network, design).least_powers(design).design
    return design if find_violations(network, quieter) else quieter


def _with_valid_powers(catalogue: Catalogue, design: Design) -> Design:
    """A channel that is gone needs no such care: it has become NO_CHANNEL, and the search chooses another."""
    ranges_dbm = [catalogue.powers_dbm(radio) or range(1) for radio in catalogue.radios]
    ranges_dbm += [
        range(math.ceil(each.min_power_dbm), 1 + math.floor(each.max_power_dbm))
        for each in (*catalogue.sectors, *catalogue.clients)
    ]
    least_dbm, most_dbm = np.array([(powers[0], powers[-1]) for powers in ranges_dbm])[design.units.product].T
    return replace(design, units=replace(design.units, power_dbm=design.units.power_dbm.clip(least_dbm, most_dbm)))


def with_equipment_of(plan: EquipmentPlan, scenario: Scenario) -> Scenario:
    """With the plan's links and fibre, and the links built before it, as all that there is: owned, and so free."""
    scenario = on_standing_masts(scenario, mast_tops_m(plan.network.standing_masts_m, plan.network.masts))
    network, design, sites = plan.network, plan.design, scenario.sites
    assert scenario.catalogue is not None
    radio, catalogue = network.built_radio.copy(), network.catalogue
    radio[design.links[design.has_radio]] = design.radio[design.has_radio]
    position = {site: index for index, site in enumerate(sites.ids)}
    ends = np.array([position.get(site, -1) for site in network.site_ids], np.int64)[network.ends]
    links = np.flatnonzero((radio != NO_RADIO) & (ends >= 0).all(axis=1))
    in_use = np.union1d(radio[links], design.rows(np.isin(design.links, links)).units.product)
    offered = {product.table: index for index, product in enumerate(scenario.catalogue.products)}
    if missing := sorted({catalogue.products[index].table for index in in_use} - offered.keys()):
        raise InputError(f"The run has links of {missing[0]}, which the scenario lacks. Add that radio to it.")
    dishes = links[~catalogue.is_sector(radio[links])]
    allowed, built = (
        LinkTable(ends[own].ravel(), ends[own, ::-1].ravel(), 1.0 * network.is_pinned[own].repeat(2))
        for own in (links, dishes)
    )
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
        allowed=allowed,
        built=built,
        own_pins=built.values,
        built_radios=np.array([offered[catalogue.radios[index].table] for index in radio[dishes]], np.int64).repeat(2),
    )


def with_nothing_to_buy(network: EquipmentNetwork) -> EquipmentNetwork:
    """For a scenario from `with_equipment_of`. A link has its built dishes, or else owned units, which are free."""
    catalogue, is_built = network.catalogue, network.built_radio[:, None] == np.arange(len(network.catalogue.radios))
    sectors, clients = (
        tuple(replace(each, price=0.0) for each in catalogue.sectors),
        tuple(replace(each, price=0.0) for each in catalogue.clients),
    )
    return replace(
        network,
        catalogue=replace(catalogue, sectors=sectors, clients=clients),
        desired_gain=network.desired_gain * is_built,
        sector_gain=network.sector_gain * ~is_built.any(axis=1, keepdims=True),
        relay_cost=0 * network.relay_cost,
    )
