"""Networks that stand, and plans for them, laid out link by link in free space."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdflow.models.equipment.built import BuiltLinks
from fdflow.models.equipment.design import Design, Topology, topology_of
from fdflow.models.equipment.network import NO_RADIO
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.standing import carried
from tests.models.equipment.networks import free_space
from tests.models.equipment.sector_cases import catalogue

DISH, PANEL, CPE = range(3)


class Link(NamedTuple):
    """A pair of dishes; or, with an azimuth, a sector at `inner` and a client at `outer`."""

    inner: int
    outer: int
    channel: int = 0
    phase: int = 0
    azimuth_deg: float | None = None
    power_dbm: tuple[int, int] = (0, 0)


def town(places_m, pairs=None, max_links=8, **fields):
    usual = {"catalogue": catalogue(max_links=max_links), "uplink_mbps": 0.1, "downlink_mbps": 0.1}
    return free_space(places_m, pairs, **usual | fields)


def laid_out(network, links):
    links = sorted(links, key=lambda link: sorted(link[:2]))
    labels, ends = {}, []
    for link in links:
        is_cell, aim = link.azimuth_deg is not None, link.azimuth_deg or 0
        inner = labels.setdefault((link.inner, aim) if is_cell else (link, 0), len(labels))
        near = inner, link.inner, PANEL if is_cell else DISH, aim, link.phase, link.power_dbm[0]
        outer = labels.setdefault((link, 1), len(labels))
        far = outer, link.outer, CPE if is_cell else DISH, 0, 1 - link.phase, link.power_dbm[1]
        ends.append([near, far] if link.inner < link.outer else [far, near])
    label, site, product, azimuth_deg, phase, power_dbm = np.array(ends, int).reshape(-1, 2, 6).transpose(2, 0, 1)
    idle = dict.fromkeys(("uplink_mbps", "downlink_mbps", "reserved_mbps"), np.zeros(site.shape))
    return Design.of_ends(
        Topology(**topology_of(Design.empty(network)) | idle | {"links": network.find_links(*site.T)}),
        label,
        site=site,
        product=product,
        azimuth_deg=azimuth_deg.astype(float),
        tilt_deg=np.zeros(1),
        channel=np.array([link.channel for link in links], int)[:, None],
        phase=phase,
        power_dbm=power_dbm.astype(float),
    )


def with_built(network, links):
    design = laid_out(network, links)
    own = {name: design.at_ends(values) for name, values in vars(design.units).items() if name != "site"}
    built_radio = np.full(network.n_links, NO_RADIO)
    built_radio[design.links[design.radio == DISH]] = DISH
    standing = BuiltLinks(links=design.links, unit=design.unit_at, **own | {"channel": design.channel})
    return replace(network, standing=standing, built_radio=built_radio)


def planned(network, links, new_roots=(), **fields):
    design = replace(laid_out(network, links), is_new_root=np.isin(np.arange(network.n_sites), new_roots))
    return EquipmentPlan(network, carried(network, design), **fields)


def random_links(places_m, rng, like=(), sectors=True, n_channels=3):
    """A tree from site 0, which repeats about half of the links and the cells that it is `like`."""
    links, cells, earlier = [], {}, {link.outer: link for link in like}
    for outer in range(1, len(places_m)):
        nearest = np.argsort(np.hypot(*(places_m[:outer] - places_m[outer]).T))
        old = earlier.get(outer) if rng.random() < 0.7 else None
        inner = old.inner if old else int(rng.choice(nearest[:2]))
        is_cell = old.azimuth_deg is not None if old else sectors and rng.random() < 0.6
        aim = 90 * round(np.degrees(np.arctan2(*(places_m[outer] - places_m[inner]))) / 90) % 360 if is_cell else None
        setting = int(rng.integers(n_channels)), int(rng.integers(2)), int(rng.integers(-5, 10))
        setting = (old.channel, old.phase, old.power_dbm[0]) if old and rng.random() < 0.5 else setting
        channel, phase, power_dbm = cells.setdefault((inner, aim), setting) if is_cell else setting
        links.append(Link(inner, outer, channel, phase, aim, (power_dbm, old.power_dbm[1] if old else 5)))
    return links
