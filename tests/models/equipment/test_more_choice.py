"""More choice never gives a clearly dearer plan, and no site is left out in empty air."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fdflow.models.equipment.bound import lower_bound
from fdflow.models.equipment.bound.slow_radios import without_slow_radios
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.useful_radios import dish_price_unit
from fdflow.models.equipment.verifier import find_violations
from fdflow.scenario.load import load_scenario
from fdflow.scenario.products import Catalogue
from tests.builders import SHARED
from tests.models.equipment.brute_force import optimum
from tests.models.equipment.networks import DISH, SUB6, free_space

ROOMY = Catalogue((replace(SUB6, width_mhz=240.0),), (DISH,))
TOY = replace(DISH, name="toy", price=30.0, channel_mhz=(5.0,), mcs_sinr_db=(5.0,), mcs_bit_per_hz=(0.1,))
CLEARLY = 1.05


def planned(network, seed=0):
    plan = solve(network, seed=seed)
    assert find_violations(network, plan.design) == []
    assert (plan.design.n_unserved, plan.design.n_exposed) == (0, 0)
    return plan


def town(seed, width_mhz=80.0, radios=(DISH,), n_relays=0, fibre_cost=np.inf, n_sites=10):
    places_m = np.random.default_rng(seed).uniform(0, 600, (n_sites + n_relays, 2))
    sites = np.arange(len(places_m))
    asks = (sites > 0) & (sites < n_sites)
    return free_space(
        places_m,
        catalogue=Catalogue((replace(SUB6, width_mhz=width_mhz, price_per_mhz=50.0),), radios),
        uplink_mbps=10.0 * asks,
        downlink_mbps=30.0 * asks,
        fibre_cost=np.where(asks & (sites % 3 == 0), fibre_cost, np.inf),
    )


def test_fibre_on_offer_is_not_bought_where_the_root_has_air_enough():
    assert not planned(town(2, fibre_cost=3000.0, n_sites=24)).design.is_new_root.any()


@pytest.mark.parametrize("seed", range(2))
def test_more_choice_is_never_clearly_dearer(seed):
    plain = planned(town(seed))
    for more in {"width_mhz": 1200.0}, {"radios": (DISH, TOY)}, {"n_relays": 1}, {"fibre_cost": 3000.0}:
        assert planned(town(seed, **more)).cost <= CLEARLY * plain.cost, more


def test_a_radio_that_carries_nothing_leaves_the_unit_and_the_bound():
    plain, with_toy = town(0), town(0, radios=(DISH, TOY))
    everywhere = np.ones(plain.n_sites, bool)
    assert dish_price_unit(with_toy) == DISH.price
    assert lower_bound(with_toy, everywhere, everywhere) == pytest.approx(
        lower_bound(plain, everywhere, everywhere), rel=1e-3
    )


def test_the_bound_allows_for_a_slow_radio_that_tops_up_a_fast_one():
    """The dish carries 100 Mbit/s, and a way over two slow links brings the rest."""
    dish = replace(DISH, channel_mhz=(20.0,), min_power_dbm=0, max_power_dbm=0)
    slow = replace(dish, name="slow", price=30.0, mcs_sinr_db=(5.0,), mcs_bit_per_hz=(0.2,))
    network = free_space(
        [(0, 0), (100, 0), (50, 80)],
        catalogue=Catalogue((replace(SUB6, width_mhz=60.0),), (dish, slow)),
        uplink_mbps=0.0,
        downlink_mbps=np.array([0.0, 101.0, 0.0]),
    )
    everywhere, (n_unserved, _, cost) = np.ones(3, bool), optimum(network)
    assert without_slow_radios(ServiceTask(network, everywhere, everywhere)) is not None
    assert (n_unserved, cost) == (0, pytest.approx(460, abs=0.1))
    assert dish.price <= lower_bound(network, everywhere, everywhere) <= cost


def with_one_demand(places_m, pairs, site, **fields):
    asks = np.arange(len(places_m)) == site
    return free_space(places_m, pairs, catalogue=ROOMY, uplink_mbps=20.0 * asks, downlink_mbps=50.0 * asks, **fields)


@pytest.mark.parametrize("n_relays", [12, 30])
def test_a_site_behind_many_optional_relays_is_served(n_relays):
    places_m = [(30 * (site % 2), 400 * site) for site in range(n_relays + 2)]
    pairs = [(site, site + 1) for site in range(n_relays + 1)]
    network = with_one_demand(places_m, pairs, n_relays + 1, site_cost=np.full(n_relays + 2, 500.0))
    assert planned(network).cost == pytest.approx(900 * (n_relays + 1) + 500, abs=1)


@pytest.mark.parametrize("survive", ["link", "site"])
@pytest.mark.parametrize("n_sites", [10, 22])
def test_a_backup_over_many_optional_relays_is_found(n_sites, survive):
    angles = 2 * np.pi * np.arange(n_sites) / n_sites
    places_m = 60 * n_sites * np.column_stack([np.cos(angles), np.sin(angles)])
    pairs = [(site, site + 1) for site in range(n_sites - 1)]
    network = with_one_demand(places_m, pairs, 1, roots=(0, n_sites - 1), survive=survive)
    assert planned(network).cost == pytest.approx(400 * (n_sites - 1), abs=1)


def test_two_paths_are_found_where_the_shortest_blocks_every_second_one():
    """The shortest runs 0-1-2-3. Two long arms join 0 to 2, and 1 to 3."""
    places_m = [(400 * site, 0) for site in range(4)]
    places_m += [(100 * step, 400 + 300 * (step % 2)) for step in range(9)]
    places_m += [(400 + 100 * step, -400 - 300 * (step % 2)) for step in range(9)]
    arms = [0, *range(4, 13), 2], [1, *range(13, 22), 3]
    pairs = [(0, 1), (1, 2), (2, 3), *(pair for arm in arms for pair in pairwise(arm))]
    assert planned(with_one_demand(places_m, pairs, 3, survive="link")).cost == pytest.approx(400 * 22, abs=1)


@pytest.mark.shared
@pytest.mark.parametrize("seed", range(4))
def test_sites_on_a_line_need_at_most_three_dear_radios(seed):
    scenario = load_scenario(SHARED / "field/search/seed-spread-line/scenario.toml", {"input.open_ground": True})
    assert planned(trace_network(scenario), seed).cost < 24_601
