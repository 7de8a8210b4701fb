"""Under the search over cells, more choice never gives a clearly dearer plan, and no site is left out in empty air."""

from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest

from fdflow.core.budget import USUAL
from fdflow.models.equipment.cells import searches
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.money_solver import MoneySolver
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import DISH, SUB6, free_space
from tests.models.equipment.sector_cases import CPE, PANEL
from tests.models.equipment.test_growth import as_built

CLEARLY = 1.05
SECTORS = Catalogue((replace(SUB6, width_mhz=240.0),), (), (replace(PANEL, channel_mhz=(20.0, 40.0)),), (CPE,))
NEXT_TO_NOTHING = {"price": 30.0, "channel_mhz": (5.0,), "mcs_sinr_db": (5.0,), "mcs_bit_per_hz": (0.1,)}
USELESS = {
    "radios": (replace(DISH, name="toy", **NEXT_TO_NOTHING),),
    "sectors": (replace(PANEL, name="toy-panel", **NEXT_TO_NOTHING),),
    "clients": (replace(CPE, name="toy-cpe", price=5.0, gain_dbi=-60.0),),
}
MORE = {
    "a wider band": {"width_mhz": 1200.0},
    "useless products": USELESS,
    "slow products": {
        "sectors": (replace(PANEL, name="slow", price=40.0, mcs_sinr_db=(5.0,), mcs_bit_per_hz=(1.6,)),),
        "clients": (replace(CPE, name="weak", price=20.0, gain_dbi=0.0, max_power_dbm=-5),),
    },
    "dear products": {"sectors": tuple(replace(PANEL, name=f"dear-{n}", price=800.0 * n) for n in (1, 2, 100))},
    "optional relays": {"n_relays": 6},
    "channel widths": {"channel_mhz": (2.5, 5.0, 10.0, 20.0, 40.0, 80.0)},
    "fibre": {"fibre_cost": 3000.0},
}


def best_design(network, seed=0):
    solver = (MoneySolver if network.weighs_money else CellSolver)(Part.whole(network), Design.empty(network), [seed])
    solver.solve(USUAL)
    assert all(step.holds for step in solver.steps)
    return solver.best.design


def town(
    seed, width_mhz=80.0, channel_mhz=(20.0, 40.0), radios=(), sectors=(), clients=(), n_relays=0, fibre_cost=np.inf
):
    """A root in the middle of 13 sites, which need 20 to 40 MHz of a band that has a price."""
    places_m = np.random.default_rng(seed).uniform(0, 700, (14 + n_relays, 2))
    places_m[0], sites, clients = 350, np.arange(len(places_m)), (CPE, *clients)
    asks, panel = (sites > 0) & (sites < 14), replace(PANEL, channel_mhz=channel_mhz, vertical_beamwidth_deg=None)
    links_to = tuple(client.name for client in clients)
    sectors = tuple(replace(each, links_to=links_to, max_links=20) for each in (panel, *sectors))
    return free_space(
        places_m,
        [pair for pair in combinations(sites, 2) if np.hypot(*np.subtract(*places_m[[*pair]])) < 450],
        catalogue=Catalogue((replace(SUB6, width_mhz=width_mhz, price_per_mhz=50.0),), radios, sectors, clients),
        uplink_mbps=4.0 * asks,
        downlink_mbps=15.0 * asks,
        fibre_cost=np.where(asks & (sites % 3 == 0), fibre_cost, np.inf),
        relay_cost=np.full(len(sites), 300.0),
    )


def with_money(network, money):
    value = np.where(network.has_demand, 400.0 + 100 * (np.arange(network.n_sites) % 7), np.inf)
    return replace(
        network, **{"none": {}, "values": {"value": value}, "budget": {"value": value, "budget": (3500.0,)}}[money]
    )


@cache
def loss(seed, money, more=None):
    """The value that a budget leaves unserved; or else the cost, with any such value."""
    network = with_money(town(seed, **MORE.get(more, {})), money)
    found = score(network, best_design(network))
    assert found.shortfall.unserved == 0
    return found.shortfall.value if network.budget else found.cost + found.surcharge


@pytest.mark.parametrize(("seed", "more"), [(index % 3, more) for index, more in enumerate(MORE)])
def test_more_choice_is_never_clearly_dearer(seed, more):
    assert loss(seed, "none", more) <= CLEARLY * loss(seed, "none")


@pytest.mark.parametrize(("money", "more"), [("values", "useless products"), ("budget", "a wider band")])
def test_nor_is_it_where_money_decides(money, more):
    assert loss(2, money, more) <= CLEARLY * loss(2, money)


def test_products_that_carry_nothing_leave_the_scale_of_prices():
    networks = town(0), town(0, **USELESS)
    assert [CellChain(Part.whole(each), Design.empty(each), [0]).unit for each in networks] == [PANEL.price] * 2
    assert town(0, **USELESS | {"clients": ()}).catalogue.price_unit == CPE.price


def test_the_spectrum_that_is_bought_is_free_of_other_peoples_signals():
    network = town(0, width_mhz=400.0)
    everywhere = np.arange(network.n_sites)
    signals = OutsideSignals(everywhere, *np.outer([4900.0, 200.0, -40.0, np.nan], everywhere >= 0))
    network = replace(network, outside=signals)
    design = best_design(network)
    assert network.catalogue.channels.low_mhz[design.channel].min() >= 5000
    assert design.n_unserved == 0
    assert cost_breakdown(network, design).spectrum <= 40 * 50


def with_one_demand(places_m, pairs, site, **fields):
    asks = np.arange(len(places_m)) == site
    demand = {"uplink_mbps": 20.0 * asks, "downlink_mbps": 50.0 * asks}
    return free_space(places_m, pairs, catalogue=SECTORS, power_per_w=0.0, **demand, **fields)


def assert_links(network, n_links):
    """Each is a panel and a client."""
    design = best_design(network)
    assert (design.n_unserved, design.n_exposed, len(design.links)) == (0, 0, n_links)
    assert cost_breakdown(network, design).radios <= n_links * (PANEL.price + CPE.price)


@pytest.mark.parametrize("money", [{}, {"value": np.full(22, 1e5)}, {"budget": (1e5,)}], ids=str)
def test_a_site_behind_many_optional_relays_is_served(money):
    places_m, pairs = [(30 * (site % 2), 400 * site) for site in range(22)], pairwise(range(22))
    assert_links(with_one_demand(places_m, pairs, 21, site_cost=np.full(22, 500.0), **money), 21)


def on_a_circle(n_sites):
    angles = 2 * np.pi * np.arange(n_sites) / n_sites
    return 60 * n_sites * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(("n_sites", "site", "survive"), [(10, 1, "link"), (10, 4, "site"), (22, 2, "site")])
def test_a_backup_over_many_optional_relays_is_found_beyond_the_hop_limit(n_sites, site, survive):
    network = with_one_demand(on_a_circle(n_sites), pairwise(range(n_sites)), site, roots=(0, n_sites - 1))
    assert_links(replace(network, survive=survive, rules=replace(network.rules, max_hops=4)), n_sites - 1)


def test_two_paths_are_found_where_the_shortest_blocks_every_second_one():
    """The shortest runs 0-1-2-3. Two long arms join 0 to 2, and 1 to 3."""
    places_m = [(400 * site, 0) for site in range(4)]
    places_m += [(side * 100 * step + 200, side * (400 + 300 * (step % 2))) for side in (1, -1) for step in range(4)]
    arms = [0, *range(4, 8), 2], [1, *range(8, 12), 3]
    pairs = [*pairwise(range(4)), *(pair for arm in arms for pair in pairwise(arm))]
    assert_links(with_one_demand(places_m, pairs, 3, survive="link"), 12)


def ring_town(n_sites, pairs, **fields):
    return free_space(on_a_circle(n_sites), pairs, catalogue=SECTORS, uplink_mbps=2.0, downlink_mbps=8.0, **fields)


@pytest.mark.parametrize("survive", ["link", "site"])
def test_one_link_that_closes_a_ring_protects_every_site_on_it(survive):
    assert_links(ring_town(8, pairwise(range(8)), roots=(0, 7), survive=survive), 7)


def test_a_site_that_a_built_ring_protects_gets_no_backup_when_another_joins():
    """The ring runs from root to root, and its middle could reach both. The last site is new, and has only those."""
    ring, chords = [*pairwise(range(7))], [(root, site) for root in (0, 6) for site in (2, 3, 4, 7)]
    network = ring_town(8, ring + chords, roots=(0, 6), survive="link", power_per_w=0.0)
    is_old, is_of_ring = np.arange(8) < 7, np.diff(network.ends).T[0] == 1
    before = replace(
        network,
        uplink_mbps=network.uplink_mbps * is_old,
        downlink_mbps=network.downlink_mbps * is_old,
        sector_gain=network.sector_gain * (is_of_ring & (network.ends[:, 1] < 7))[:, None],
    )
    plan = solve(as_built(network, design := best_design(before)))
    assert (plan.unserved, plan.exposed) == ([], [])
    assert network.ends[np.setdiff1d(plan.design.links, design.links)].tolist() == [[0, 7], [6, 7]]


def test_seeds_agree_on_a_line_of_sites():
    """Each sees the three before it."""
    pairs = [(one, other) for one, other in combinations(range(13), 2) if other - one <= 3]
    places_m = [(20 * (site % 2), 300 * site) for site in range(13)]
    network = free_space(places_m, pairs, catalogue=SECTORS, uplink_mbps=4.0, downlink_mbps=15.0)
    costs = [cost_breakdown(network, best_design(network, seed)).total for seed in range(3)]
    assert max(costs) <= CLEARLY * min(costs)


def test_tidying_gives_each_client_to_the_nearer_of_two_sectors_for_the_same_price():
    places_m = [(0, 0), (0, 1200), *((x, y) for y in (300, 900) for x in (-60, 0, 60))]
    network = free_space(places_m, roots=(0, 1), catalogue=SECTORS, uplink_mbps=2.0, downlink_mbps=8.0)
    network = replace(network, can_relay=np.zeros(8, bool))
    is_long = network.length_m > 800
    tangle = best_design(replace(network, sector_gain=network.sector_gain * is_long[:, None]))
    tidy = searches.tidy(CellChain(Part.whole(network), tangle, [0]), tangle, 5000, USUAL)
    assert is_long[tangle.links].all()
    assert not is_long[tidy.links].any()
    assert cost_breakdown(network, tidy).radios == cost_breakdown(network, tangle).radios
