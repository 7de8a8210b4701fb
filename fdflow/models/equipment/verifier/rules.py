"""The rules that need no SINR: each unit's settings, each site's flags, and the units that one mast may hold."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fdflow.core.plans import RELATIVE_SLACK, Violation
from fdflow.models.equipment.design import BOTH_PHASES, Design, may_pass_on
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import Antennas, off_azimuth_deg, wanted_gain
from fdflow.models.equipment.verifier.form import at_arcs, at_links, at_sites, at_units
from fdflow.scenario.products import Radio, Sector

_MOST_TILT_DEG = 30


def check_rules(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    on_air = design.rows(design.has_radio)
    yield from _check_links(network, design)
    for product in np.unique(design.units.product):
        yield from _check_units(network, on_air, product)
    yield from _check_flags(network, design)
    crowded = np.bincount(design.units.site, minlength=network.n_sites) > network.rules.max_neighbours
    yield from at_sites(network, crowded, "max_neighbours", "has too many radios")
    yield from _check_bearings(network, on_air)


def _check_links(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    has_radio, has_wire = design.has_radio, (network.wired_mbps[design.links] > 0).any(axis=1)
    one, other = design.at_ends(design.units.phase).T
    takes_turns = np.where(one == BOTH_PHASES, other == BOTH_PHASES, other == 1 - one)
    for broken, rule, detail in (
        (has_radio & ~(wanted_gain(network, design) > 0), "radio", "has no clear path for its radios"),
        (has_radio & ~takes_turns, "phase", "its two ends need the phases 0 and 1, or both to run in full duplex"),
        (~has_radio & ~has_wire, "wire", "has neither a radio nor a wire"),
    ):
        yield from at_links(network, design.links[broken], rule, detail)


def _check_units(network: EquipmentNetwork, design: Design, index: int) -> Iterator[Violation]:
    """The settings of the units that are of this product. Every link has radios."""
    product, channels, units = network.catalogue.products[index], network.catalogue.channels, design.units
    least_dbm, most_dbm, power_dbm = product.min_power_dbm, product.max_power_dbm, units.power_dbm
    is_sector, can_duplex = isinstance(product, Sector), isinstance(product, Radio) and product.full_duplex
    most_links, limit = (product.max_links, "sector_eirp_dbm") if isinstance(product, Sector) else (1, "max_eirp_dbm")
    is_aimed = (units.azimuth_deg % 1 == 0) & (units.tilt_deg % 1 == 0) & (np.abs(units.tilt_deg) <= _MOST_TILT_DEG)
    for broken, rule, detail in (
        (power_dbm % 1 != 0, "power", "its power is not a whole dBm"),
        (power_dbm > most_dbm, "power", f"its power is above {most_dbm:g} dBm"),
        (power_dbm < least_dbm, "power", f"its power is below {least_dbm:g} dBm"),
        (power_dbm > getattr(channels, limit)[units.channel] - product.gain_dbi, limit, "exceeds its channel's EIRP"),
        ((units.phase == BOTH_PHASES) & (not can_duplex), "phase", f"{product.name} cannot run in full duplex"),
        (np.bincount(design.unit_at.ravel()) > most_links, "max_links", f"has more links than {most_links}"),
        (is_sector & ~is_aimed, "aim", f"needs whole degrees, and a tilt within {_MOST_TILT_DEG}° of level"),
    ):
        yield from at_units(network, design, broken & (units.product == index), rule, detail)


def _check_flags(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    is_new, needs_links = design.is_new_root, network.has_demand & ~design.is_new_root
    has_sector = np.bincount(design.units.site, network.catalogue.is_sector(design.units.product), network.n_sites) > 0
    is_barred = has_sector & ~may_pass_on(network, design)
    for broken, rule, detail in (
        (is_barred & ~network.can_relay, "can_relay", "has a sector, but cannot relay"),
        (is_barred & network.can_relay, "relays", "has a sector, but is not called a relay"),
        (design.is_relay & ~network.can_relay, "can_relay", "is called a relay, but cannot relay"),
        (is_new & network.is_root, "new_roots", "is a root already"),
        (is_new & ~network.is_root & ~np.isfinite(network.fibre_cost), "new_roots", "has no fibre_cost"),
        (~design.served & ~needs_links, "unserved", "is called unserved, but is a root or has no demand"),
        (design.exposed & ~design.served, "exposed", "is called both unserved and exposed"),
        (design.exposed & (is_new | ~network.needs_protection), "exposed", "is called exposed, but is owed nothing"),
    ):
        yield from at_sites(network, broken, rule, detail)


def _check_bearings(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """Every link has radios. A bearing is that of the direct path in the link's own band."""
    catalogue, rules, bands = network.catalogue, network.rules, design.bands(network.catalogue)
    width_deg = np.array([each.width_deg if isinstance(each, Sector) else np.inf for each in catalogue.products])
    bearings: dict[int, list[tuple[int, complex]]] = defaultdict(list)
    for band in np.unique(bands):
        in_band = design.rows(bands == band)
        antennas, arcs = Antennas(network, in_band, band), in_band.arcs.ravel()
        units, towards = antennas.units, antennas.along_link
        off_deg = np.where(towards[:, :2].any(axis=1), np.abs(off_azimuth_deg(towards, units.azimuth_deg)), 180)
        is_outside = off_deg > width_deg[units.product] / 2 * (1 + RELATIVE_SLACK)
        yield from at_arcs(network, arcs[is_outside], "width_deg", "lies too far from its sector's azimuth")
        for end in np.flatnonzero(~catalogue.is_sector(units.product)) if rules.min_angle_deg > 0 else ():
            bearings[units.site[end]].append((units.site[end ^ 1], complex(*towards[end, :2])))
    for site, seen in sorted(bearings.items()):
        for (first, one), (second, another) in combinations(seen, 2):
            turn = one * another.conjugate()
            angle_deg = abs(np.angle(turn, deg=True)) if turn else 0.0  # a site on the same mast has no bearing
            if angle_deg < rules.min_angle_deg * (1 - RELATIVE_SLACK):
                pair = f"{network.site_ids[first]} and {network.site_ids[second]}"
                yield Violation("min_angle_deg", network.site_ids[site], f"sees {pair} only {angle_deg:.1f}° apart")
