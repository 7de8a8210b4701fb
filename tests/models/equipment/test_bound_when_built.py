"""The bound on the cost and the backbone of a network that grows: built units are free, and required links are not."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.bound import lower_bound
from fdflow.models.equipment.bound.sectors import proof
from fdflow.models.equipment.built import NO_PHASE, BuiltLinks
from fdflow.models.equipment.network import NO_RADIO
from fdflow.scenario.channel_table import NO_CHANNEL
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.brute_sectors import cheapest, cheapest_design, tiny_sector_network
from tests.models.equipment.test_backbone import names
from tests.models.equipment.test_sector_bound import POOLINGS, bound_for_all, mesh, star, with_a_needless_sector
from tests.models.equipment.worked_cases import make_network


def standing(network, links, product, unit, azimuth_deg, is_pinned=False):
    """With these links built, but not set."""
    links, product = np.array(links), np.array(product)
    built = BuiltLinks(
        links=links,
        product=product,
        unit=np.array(unit),
        azimuth_deg=np.array(azimuth_deg, float),
        tilt_deg=np.zeros(product.shape),
        channel=np.full(len(links), NO_CHANNEL),
        phase=np.full(product.shape, NO_PHASE),
        power_dbm=np.full(product.shape, np.nan),
    )
    built_radio = np.full(network.n_links, NO_RADIO)
    built_radio[links] = np.where(product[:, 0] < len(network.catalogue.radios), product[:, 0], NO_RADIO)
    is_built = np.isin(np.arange(network.n_links), links)
    return replace(network, standing=built, built_radio=built_radio, is_pinned=is_built & is_pinned)


def with_a_panel(network, link, azimuth_deg=0, is_pinned=False):
    """At the link's lower end, with a client at the other."""
    return standing(network, [link], [[0, 1]], [[0, 1]], [[azimuth_deg, 0]], is_pinned)


@pytest.mark.parametrize(("bearing_deg", "cost"), [(40, 100), (60, 550)])
def test_a_built_sector_is_free_at_its_own_aim(bearing_deg, cost):
    network = with_a_panel(star(0, bearing_deg, can_relay=np.zeros(3, bool)), 0)
    assert bound_for_all(network) == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize(("is_pinned", "cost", "relays"), [(False, 650, ""), (True, 1550, "B")])
def test_a_pinned_sector_keeps_its_site_a_relay(is_pinned, cost, relays):
    network = with_a_panel(mesh("AB AC BC"), 2, is_pinned=is_pinned)
    assert bound_for_all(network) == pytest.approx(cost, rel=1e-4)
    assert names(network) == ("", relays, "")


def test_the_backbone_prefers_a_relay_that_has_its_sector():
    network = mesh("AB AC BD CD", relay_cost={"C": 1200.0})
    assert [names(each)[1] for each in (network, with_a_panel(network, 3))] == ["B", "C"]


@pytest.mark.parametrize("has_sectors", [False, True])
@pytest.mark.parametrize(("links", "cost"), [("AB AC BC", 800), ("AB AC BC*", 1100)])
def test_a_required_link_is_paid_for_once(links, cost, has_sectors):
    network = make_network(links, is_pinned={"BC": True})
    assert bound_for_all(with_a_needless_sector(network) if has_sectors else network) == pytest.approx(cost, rel=1e-4)


def test_a_required_link_is_paid_for_though_it_serves_no_site():
    network = make_network("AB AC", roots="AB", is_pinned={"AB": True})
    assert lower_bound(network, network.is_root, network.is_root) == 400


@pytest.mark.parametrize("seed", range(8))
def test_required_dishes_keep_the_bound_below_brute_force(seed):
    network = tiny_network(seed)
    network = replace(network, is_pinned=np.arange(network.n_links) == seed % network.n_links, survive=None)
    n_unserved, _, cost = optimum(network) or (1, 0, 0)
    served = ~network.has_demand | (n_unserved == 0)
    assert lower_bound(network, served, served) <= (cost or np.inf) + 1e-6


@pytest.mark.parametrize("seed", range(4, 16, 2))
def test_built_sectors_keep_the_bound_below_brute_force(seed, monkeypatch):
    """All but the last link of the best tree stand, and the network must then carry more."""
    network, usual = tiny_sector_network(seed), proof.PARAMS
    if (design := cheapest_design(network)) and (rows := np.flatnonzero(design.has_radio)[:-1]).size:
        design = design.rows(rows)
        units = (design.at_ends(design.units.product), design.unit_at, design.at_ends(design.units.azimuth_deg))
        network = standing(network, design.links, *units, is_pinned=seed % 4 == 0)
    network = replace(network, downlink_mbps=1.5 * network.downlink_mbps)
    cost = cheapest(network)
    for sizes in POOLINGS.values():
        monkeypatch.setattr(proof, "PARAMS", replace(usual, most_iterations=200, **sizes))
        assert bound_for_all(network) <= (np.inf if cost is None else cost + 1e-6)
