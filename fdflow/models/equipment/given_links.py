"""The links that a scenario gives as built or as required, placed on its network and checked there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.errors import InputError
from fdflow.models.equipment.built import NO_PHASE, BuiltLinks
from fdflow.models.equipment.measured import tuned_design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import wanted_gain
from fdflow.models.equipment.verifier.rules import check_rules
from fdflow.physics.propagation import from_db
from fdflow.scenario.catalogue.link_budget import least_gain_db
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.findings import shown
from fdflow.scenario.model import LinkTable, Scenario

_RULES_OF_SECTORS = ("width_deg", "max_links", "can_relay")


def with_built_links(scenario: Scenario, network: EquipmentNetwork) -> EquipmentNetwork:
    """Every built pair is a link of the network. One that is forbidden, or has no direct path, is never pinned."""
    if scenario.built_radios is None:
        return network
    catalogue, units, n_radios = network.catalogue, scenario.built_units, len(network.catalogue.radios)
    links, radio = _links(network, scenario.built), np.full(network.n_links, NO_RADIO)
    radio[links] = scenario.built_radios
    own_gain = np.column_stack([network.desired_gain, network.sector_gain, 0 * radio])[np.arange(len(radio)), radio]
    is_pinned = np.isin(np.arange(network.n_links), links[scenario.built.values > 0]) & (own_gain > 0)
    standing = BuiltLinks(
        links=network.find_links(*units.site.T),
        product=units.product,
        unit=units.unit,
        azimuth_deg=units.azimuth_deg,
        tilt_deg=units.tilt_deg,
        channel=units.channels(catalogue),
        phase=np.nan_to_num(units.phase, nan=NO_PHASE).astype(np.int64),
        power_dbm=units.power_dbm,
    )
    # A program may have given the scenario other built links than it was read with.
    standing = standing.rows(np.append(radio, NO_RADIO)[standing.links] == standing.product.min(axis=1))
    return replace(
        network, built_radio=np.where(radio < n_radios, radio, NO_RADIO), standing=standing, is_pinned=is_pinned
    )


def is_built_with(network: EquipmentNetwork) -> Bools:
    """(link, radio or sector)"""
    is_own = np.zeros((network.n_links, len(network.catalogue.band_products)), bool)
    is_own[network.built.links, network.built.product.min(axis=1)] = True
    return is_own


def with_required_links(scenario: Scenario, network: EquipmentNetwork) -> EquipmentNetwork:
    """Each is pinned, and a product that it names is the only one on offer. The network offers only what closes."""
    catalogue, required = network.catalogue, scenario.required
    if not len(required.values):
        return network
    gain, is_pinned = np.hstack([network.desired_gain, network.sector_gain]), network.is_pinned.copy()
    weak = []
    for link, named in dict(zip(_links(network, required).tolist(), required.values, strict=True)).items():
        is_pinned[link], what = True, "no radio of the catalogue can"
        if np.isfinite(named):
            product = catalogue.products[int(named)]
            gain[link] *= [product in (each, *catalogue.partners(each)) for each in catalogue.band_products]
            what = f"its radio {shown(product.name)} cannot"
        if not gain[link].any():
            weak.append(f"the link {_named(network, link)} is required, but {what} close it.")
    if weak:
        raise InputError(
            f"{scenario.settings.input.required_links}: {weak[0]}{_more(weak)} `fdflow link` gives the link budget. "
            "Remove its row, name another radio, or correct its sites' heights."
        )
    n_radios = len(catalogue.radios)
    return replace(
        network, desired_gain=gain[:, :n_radios].copy(), sector_gain=gain[:, n_radios:].copy(), is_pinned=is_pinned
    )


def unclosed_links(network: EquipmentNetwork) -> Ints:
    """The built links that their own units, as they are aimed, cannot close even in quiet air and at full power."""
    catalogue, products = network.catalogue, np.sort(network.built.product, axis=1).tolist()
    least_db = {
        (radio, partner): least_gain_db(catalogue, catalogue.band_products[radio], catalogue.products[partner])
        for radio, partner in set(map(tuple, products))
    }
    least_gain = from_db(np.array([least_db[radio, partner] for radio, partner in products]))
    return np.asarray(network.built.links[wanted_gain(network, tuned_design(network)) < least_gain])


def check_pins(scenario: Scenario, network: EquipmentNetwork) -> None:
    """Refuses pins that no plan could honour, whatever else it builds."""
    if (network.is_pinned & network.is_built).any() and (fault := next(_pin_faults(scenario, network), None)):
        raise InputError(f"{scenario.settings.input.built_links}: {fault}")


def _pin_faults(scenario: Scenario, network: EquipmentNetwork) -> Iterator[str]:
    built, units = network.built, scenario.built_units
    is_pinned = network.is_pinned[built.links]
    if len(weak := np.intersect1d(unclosed_links(network), built.links[is_pinned])):
        radio = network.catalogue.products[built.product[np.searchsorted(built.links, weak[0])].min()]
        yield (
            f"the link {_named(network, weak[0])} is pinned, but its radio {shown(radio.name)} cannot close it."
            f"{_more(weak)} `fdflow link` gives the link budget. Unpin it, or correct its radio or its sites' heights."
        )
    tuned = network.find_links(*units.site[np.isfinite(units.centre_mhz[:, 0])].T)
    if len(off_grid := np.intersect1d(tuned, built.links[is_pinned & (built.channel == NO_CHANNEL)])):
        yield (
            f"the link {_named(network, off_grid[0])} is pinned, but its band no longer has its channel."
            f"{_more(off_grid)} Unpin it, or give the band its blocks back."
        )
    for violation in check_rules(network, tuned_design(network).rows(is_pinned)):
        if violation.rule in _RULES_OF_SECTORS:
            yield f"pinned links break a rule: {violation}. Unpin them, or correct the sector or that limit."


def _links(network: EquipmentNetwork, table: LinkTable) -> Ints:
    return network.find_links(table.senders, table.receivers)


def _named(network: EquipmentNetwork, link: int) -> str:
    first, second = (shown(network.site_ids[site]) for site in network.ends[link])
    return f"from {first} to {second}"


def _more(faulty: list[str] | Ints) -> str:
    return f" The same goes for {len(faulty) - 1:,} more." if len(faulty) > 1 else ""
