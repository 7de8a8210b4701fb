"""The rules that need no SINR: each link's settings, each site's flags, and the radios that one mast may hold."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fdflow.core.violations import RELATIVE_SLACK, Violation
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.form import at_arcs, at_links, at_sites


def check_rules(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    for index in np.unique(design.radio[design.has_radio]):
        yield from _check_radio(network, design.rows(design.radio == index), index)
    yield from _check_wires(network, design.rows(~design.has_radio))
    yield from _check_flags(network, design)
    yield from _check_masts(network, design.rows(design.has_radio))


def _check_radio(network: EquipmentNetwork, design: Design, index: int) -> Iterator[Violation]:
    """The settings of links that all have this radio."""
    radio = network.catalogue.radios[index]
    band, power_dbm = network.catalogue.band_of(radio), design.power_dbm
    fits = (design.channel >= 0) & (design.channel < band.width_mhz // design.channel_mhz)
    for broken, rule, detail in (
        (~(network.desired_gain[design.links, index] > 0), "radio", f"has no clear path for {radio.name}"),
        (~np.isin(design.channel_mhz, radio.channel_mhz), "channel", f"{radio.name} has no channel of that width"),
        (~fits, "channel", f"its channel lies outside the band {band.name}"),
        ((design.phase == BOTH_PHASES) & (not radio.full_duplex), "phase", f"{radio.name} cannot run in full duplex"),
    ):
        yield from at_links(network, design.links[broken], rule, detail)
    in_range = (power_dbm >= radio.min_power_dbm) & (power_dbm <= radio.max_power_dbm)
    for broken, rule, detail in (
        (power_dbm % 1 != 0, "power", "its power is not a whole dBm"),
        (~in_range, "power", f"its power is not from {radio.min_power_dbm:g} to {radio.max_power_dbm:g} dBm"),
        (power_dbm > band.max_eirp_dbm - radio.gain_dbi, "max_eirp_dbm", f"exceeds {band.max_eirp_dbm:g} dBm EIRP"),
    ):
        yield from at_arcs(network, design.arcs[broken], rule, detail)


def _check_wires(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """Links that have no radio."""
    has_wire = (network.wired_mbps[design.links] > 0).any(axis=1)
    yield from at_links(network, design.links[~has_wire], "wire", "has neither a radio nor a wire")
    is_set = np.column_stack([design.channel_mhz, design.channel, design.phase, design.power_dbm]).any(axis=1)
    yield from at_links(network, design.links[is_set], "wire", "has a radio's settings, but no radio")


def _check_flags(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    is_new, needs_links = design.is_new_root, network.has_demand & ~design.is_new_root
    for broken, rule, detail in (
        (is_new & network.is_root, "new_roots", "is a root already"),
        (is_new & ~network.is_root & ~np.isfinite(network.fibre_cost), "new_roots", "has no fibre_cost"),
        (~design.served & ~needs_links, "unserved", "is called unserved, but is a root or has no demand"),
        (design.exposed & ~design.served, "exposed", "is called both unserved and exposed"),
        (design.exposed & (is_new | ~network.needs_protection), "exposed", "is called exposed, but is owed nothing"),
    ):
        yield from at_sites(network, broken, rule, detail)


def _check_masts(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """Links that have a radio. A bearing is that of the direct path in the radio's own band."""
    ends, rules = network.ends[design.links], network.rules
    crowded = np.bincount(ends.ravel(), minlength=network.n_sites) > rules.max_neighbours
    yield from at_sites(network, crowded, "max_neighbours", "has radios towards too many neighbours")
    if rules.min_angle_deg <= 0:
        return
    bearings: dict[int, list[tuple[int, complex]]] = defaultdict(list)
    for index in np.unique(design.radio):
        pairs = ends[design.radio == index]
        near, far = pairs.ravel(), pairs[:, ::-1].ravel()
        towards = network.media[network.catalogue.radios[index].band].direction(near, far)
        for site, other, (east, north, _) in zip(near, far, towards, strict=True):
            bearings[site].append((other, complex(east, north)))
    for site, seen in sorted(bearings.items()):
        for (first, one), (second, another) in combinations(seen, 2):
            turn = one * another.conjugate()
            angle_deg = abs(np.angle(turn, deg=True)) if turn else 0.0  # a site on the same mast has no bearing
            if angle_deg < rules.min_angle_deg * (1 - RELATIVE_SLACK):
                pair = f"{network.site_ids[first]} and {network.site_ids[second]}"
                yield Violation("min_angle_deg", network.site_ids[site], f"sees {pair} only {angle_deg:.1f}° apart")
