"""Whether a design is well formed, which every other check relies on; and how a broken rule is named."""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.fields import Array, declared
from fdflow.core.plans import TRAFFIC_SLACK_MBPS, Violation
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT, Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Product, Radio, Sector

_FARTHEST_DBM = 300.0  # no radio comes near, and sums of such powers are still finite


def find_malformed(network: EquipmentNetwork, design: Design) -> list[Violation]:
    """Each of these checks relies on the one before it."""
    for check in (_check_shapes, _check_indices, _check_ends, _check_domains):
        if malformed := list(check(network, design)):
            return malformed
    return []


def at_links(network: EquipmentNetwork, links: Ints, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.link_name(link), detail) for link in links)


def at_arcs(network: EquipmentNetwork, arcs: Ints, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.arc_name(arc), detail) for arc in arcs)


def at_sites(network: EquipmentNetwork, broken: Bools, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.site_ids[site], detail) for site in np.flatnonzero(broken))


def at_units(network: EquipmentNetwork, design: Design, broken: Bools, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, unit_name(network, design, unit), detail) for unit in np.where(broken)[0].tolist())


def unit_name(network: EquipmentNetwork, design: Design, unit: int) -> str:
    """A sector is named by its site and its azimuth, and any other unit by the arc that it sends."""
    units = design.units
    if network.catalogue.is_sector(units.product[unit]):
        return f"sector {network.site_ids[units.site[unit]]} at {units.azimuth_deg[unit]:g}°"
    return network.arc_name(design.arcs[design.unit_at == unit][0])


def _check_shapes(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """NumPy would stretch an axis of length 1, and read numbers as flags or flags as indices, without a word."""
    sizes = {"link": np.size(design.links), "side": 2, "site": network.n_sites, "unit": np.size(design.units.site)}
    kinds = {"index": (np.signedinteger, "integers"), "flag": (np.bool_, "booleans")}
    for table in (design, design.units):
        for name, field in declared(type(table), Array).items():
            array, shape = getattr(table, name), tuple(sizes[dim] for dim in field.dims)
            kind, kind_name = kinds.get(field.kind, (np.floating, "floats"))
            if not isinstance(array, np.ndarray) or not np.issubdtype(array.dtype, kind) or array.shape != shape:
                yield Violation("shape", name, f"must be an array of {kind_name} with the shape {shape}")


def _check_indices(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    catalogue, units = network.catalogue, design.units
    for name, values, least, most in (
        ("links", design.links, 0, network.n_links - 1),
        ("unit_at", design.unit_at, NO_UNIT, len(units) - 1),
        ("product", units.product, 0, len(catalogue.products) - 1),
        ("channel", units.channel, NO_CHANNEL, len(catalogue.channels) - 1),
        ("phase", units.phase, BOTH_PHASES, 1),
    ):
        for value in np.unique(values[(values < least) | (values > most)]):
            yield Violation("shape", name, f"holds {value}, which is not from {least} to {most}")
    if not np.isin(np.arange(len(units)), design.unit_at).all():
        yield Violation("shape", "units", "holds a unit that has no link")


def _check_ends(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """Whether the two ends of each link belong together."""
    units, products = design.units, (*network.catalogue.products, None)
    distinct, counts = np.unique(design.links, return_counts=True)
    yield from at_links(network, distinct[counts > 1], "links", "is listed twice")
    is_elsewhere = (design.unit_at != NO_UNIT) & (design.at_ends(units.site) != network.ends[design.links])
    yield from at_arcs(network, design.arcs[is_elsewhere], "links", "is sent by a unit of another site")
    one, other = design.at_ends(units.product, NO_RADIO).T
    for first, second in sorted(set(zip(one.tolist(), other.tolist(), strict=True))):
        pair = products[first], products[second]
        if not (_may_link(*pair) or _may_link(*pair[::-1])):
            rule = "links_to" if any(isinstance(each, Sector) for each in pair) else "links"
            detail = " cannot link to ".join("a wire alone" if each is None else each.name for each in pair)
            yield from at_links(network, design.links[(one == first) & (other == second)], rule, detail)
    differs = np.not_equal(*design.at_ends(units.channel, NO_CHANNEL).T)
    yield from at_links(network, design.links[differs], "links", "its two ends differ in their channel")


def _may_link(one: Product | None, other: Product | None) -> bool:
    if isinstance(one, Sector):
        return other is not None and other.name in one.links_to
    return one is other and (one is None or isinstance(one, Radio))


def _check_domains(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    catalogue, units, radio = network.catalogue, design.units, design.radio
    for index, product in enumerate(catalogue.band_products):
        broken = (radio == index) & ~np.isin(design.channel, catalogue.channels_of(product))
        detail = f"{product.name} has no channel of that width and number in the band {catalogue.band_of(product).name}"
        yield from at_links(network, design.links[broken], "channel", detail)
    yield from at_units(network, design, ~(np.abs(units.power_dbm) <= _FARTHEST_DBM), "power", "has no real power")
    is_aimed = np.isfinite(units.azimuth_deg) & np.isfinite(units.tilt_deg)
    yield from at_units(network, design, ~is_aimed, "aim", "has no real azimuth or tilt")
    for flow_mbps in (design.uplink_mbps, design.downlink_mbps):
        is_sound = np.isfinite(flow_mbps) & (flow_mbps >= -TRAFFIC_SLACK_MBPS)
        yield from at_arcs(network, design.arcs[~is_sound], "traffic", "traffic is negative or not finite")
