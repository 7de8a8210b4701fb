"""Planning with sectors: worked cases, brute force, and random catalogues that the verifier judges."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from fdflow.core.budget import USUAL
from fdflow.core.rules import Rules
from fdflow.models.equipment.cells import space
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.kernels.records import KEPT, NONE
from fdflow.models.equipment.cells.layout import by_direction, design_of
from fdflow.models.equipment.cells.mending import failing_rows, mend_cells
from fdflow.models.equipment.cells.schedules import Cooling
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.clear_weather import overload_dbm
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.margin.stage import spend_on_margin
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.sharing import best_design
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown, exact_sinr, find_violations
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Catalogue
from tests.models.equipment.brute_sectors import cheapest, is_exact, tiny_sector_network
from tests.models.equipment.networks import SUB6, with_units
from tests.models.equipment.random_networks import FEATURES
from tests.models.equipment.random_sectors import SECTOR_FEATURES, random_sector_network, sector_networks
from tests.models.equipment.sector_cases import CPE, PANEL, PLACES_M, cell

STAR = [(0, 1), (0, 2), (0, 3)]
# B is 1 km north of the root. C and D lie 1 km beyond it, and see only B.
BEHIND_B = {"places_m": [(0, 0), (0, 1000), (200, 2000), (-200, 2000)], "pairs": [(0, 1), (1, 2), (1, 3)]}


def alone(client=CPE, **panel):
    """A catalogue without dishes. A panel costs 450 and a client 100, and a sector carries 100 Mbit/s each way."""
    return Catalogue((SUB6,), (), (replace(PANEL, **panel),), (client,))


def bought(plan):
    names = [plan.network.catalogue.products[product].name for product in plan.design.units.product]
    return {name: names.count(name) for name in names}


@pytest.mark.parametrize(
    ("network", "units"),
    [
        pytest.param(cell(), {"panel": 1, "cpe": 3}, id="one sector is cheaper than three pairs of dishes"),
        pytest.param(cell(PLACES_M[:2]), {"dish": 2}, id="one pair of dishes is cheaper than a sector"),
        pytest.param(cell(pairs=STAR, downlink_mbps=40.0), {"panel": 1, "cpe": 2, "dish": 2}, id="airtime down"),
        pytest.param(cell(pairs=STAR, uplink_mbps=40.0), {"panel": 1, "cpe": 2, "dish": 2}, id="airtime up"),
        pytest.param(cell(pairs=STAR, catalogue=alone(max_links=2)), {"panel": 2, "cpe": 3}, id="max_links"),
        pytest.param(cell(pairs=STAR, catalogue=alone(width_deg=50.0)), {"panel": 2, "cpe": 3}, id="width_deg"),
        pytest.param(cell(pairs=STAR, catalogue=alone(steered=True)), {"panel": 1, "cpe": 3}, id="steered"),
        pytest.param(cell(**BEHIND_B, catalogue=alone()), {"panel": 2, "cpe": 3}, id="a relay"),
        pytest.param(
            cell(**BEHIND_B, catalogue=alone(width_deg=360.0, beamwidth_deg=360.0), downlink_mbps=10.0),
            {"panel": 1, "cpe": 3},
            id="a client at the root feeds the relay's sector",
        ),
        pytest.param(
            cell(pairs=STAR, catalogue=replace(alone(links_to=("panel",)), clients=())), {"panel": 4}, id="a mesh"
        ),
    ],
)
def test_the_cheapest_units_are_bought(network, units):
    plan = solve(network)
    assert (bought(plan), plan.unserved) == (units, [])
    assert plan.lower_bound <= plan.cost


def test_a_relay_is_paid_for_and_chosen_by_its_price():
    network = cell([(0, 0), (200, 1000), (-200, 1000), (0, 2000)], pairs=[(0, 1), (0, 2), (1, 3), (2, 3)])
    for relay_cost, relay in ([0, 70, 90, 0], "B"), ([0, 90, 70, 0], "C"):
        plan = solve(replace(network, relay_cost=np.array(relay_cost, float)))
        assert (plan.relays, plan.cost) == ([relay], 450 + 2 * 100 + 400 + 70)


def test_a_site_that_cannot_relay_leaves_those_behind_it_unserved():
    plan = solve(cell(**BEHIND_B, can_relay=np.arange(4) != 1))
    assert (plan.unserved, plan.cost) == (["C", "D"], 400)


def test_a_root_with_room_for_one_radio_serves_what_one_sector_can():
    plan = solve(cell(pairs=STAR, downlink_mbps=40.0, rules=Rules(max_neighbours=1)))
    assert (bought(plan), len(plan.unserved)) == ({"panel": 1, "cpe": 2}, 1)


def test_a_sector_avoids_the_channels_that_others_use():
    signals = OutsideSignals(np.array([2]), *np.array([[4990.0], [60.0], [-50.0], [np.nan]]))
    plan = solve(cell(pairs=STAR, catalogue=alone(), outside=signals))
    assert (plan.cost, set(plan.to_dataframe()["channel"])) == (750, {3})


def test_a_sector_on_a_tower_tilts_down_to_its_clients():
    network = cell(pairs=STAR, catalogue=alone())
    xyz_m = network.xyz_m + np.outer([1, 0, 0, 0], (0, 0, 364.0))  # 20° above them
    plan = solve(replace(network, media=(replace(network.media[0], xyz_m=xyz_m),)))
    assert plan.cost == 750
    assert -30 <= plan.design.units.tilt_deg.min() <= -12


def test_fibre_is_bought_where_it_is_cheaper_than_the_way_to_the_root():
    for price, roots, cost in (500.0, ["B"], 500 + 650), (600.0, [], 550 + 650):
        plan = solve(cell(**BEHIND_B, catalogue=alone(), fibre_cost=np.array([np.inf, price, np.inf, np.inf])))
        assert (plan.new_roots, plan.cost) == (roots, cost)


@pytest.mark.parametrize("survive", ["link", "site"])
def test_each_protected_site_gets_a_second_client_on_another_sector(survive):
    places_m, pairs = [*PLACES_M, (0, 2500)], [*STAR, (1, 4), (2, 4), (3, 4)]
    plan = solve(cell(places_m, pairs=pairs, roots=(0, 4), catalogue=alone(), survive=survive))
    assert (bought(plan), plan.exposed) == ({"panel": 2, "cpe": 6}, [])


def test_a_dear_root_stays_idle_if_another_can_take_its_sites():
    places_m, pairs = [*PLACES_M, (0, 2500)], [*STAR, (1, 4), (2, 4), (3, 4)]
    plan = solve(cell(places_m, pairs=pairs, roots=(0, 4), site_cost=np.array([900.0, 0, 0, 0, 800])))
    assert plan.cost == 800 + 750


@pytest.mark.parametrize("seed", [seed for seed in range(28) if seed != 2])
def test_tiny_problems_match_brute_force(seed):
    network = tiny_sector_network(seed)
    plan, best = solve(network, seed=seed), cheapest(network)
    assert plan.unserved == []
    assert plan.lower_bound <= plan.cost <= best + 1e-6
    assert not is_exact(network) or plan.cost == pytest.approx(best)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(sector_networks())
def test_the_verifier_accepts_every_step_on_a_random_catalogue(network):
    solver = CellSolver(Part.whole(network), Design.empty(network), [0])
    solver.solve(USUAL.scaled(0.3))
    assert len(solver.steps) > 2
    assert [find_violations(network, step.design) for step in solver.steps] == [[]] * len(solver.steps)
    spent = spend_on_margin(network, solver.best.design, USUAL.scaled(0.3)).design
    assert find_violations(network, spent) == []
    assert cost_breakdown(network, spent).radios == cost_breakdown(network, solver.best.design).radios


def wandered(chain, n_moves=3000):
    """So hot that every kind of move is accepted, and much is overloaded."""
    chain.run(Cooling((3.0, 3.0), (1.0, 1.0)), n_moves)
    chain.forget_best()
    return design_of(chain.space, chain.state)


def assert_hears_as_the_verifier(chain, city, design):
    links = chain.state.links[KEPT]
    used = np.flatnonzero(links["cell"] != NONE)
    rows = np.searchsorted(design.links, chain.space.links[links["arc"][used] >> 1])
    sinr = exact_sinr(city, design)
    exact = by_direction(np.where(sinr[..., 0] > 0, sinr[..., 0], sinr[..., 1])[rows], links["arc"][used] & 1)
    own, exact = chain.state.flows["sinr"][used][design.has_radio[rows]], exact[design.has_radio[rows]]
    np.testing.assert_allclose(own, exact, rtol=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_after_thousands_of_moves_the_search_still_has_the_verifiers_sinr_and_cost(seed):
    random = np.random.default_rng(seed)
    features = {each for each in (*FEATURES, *SECTOR_FEATURES) if random.random() < 0.3} - {"no roots"}
    network = random_sector_network(seed, features, 16)
    chain = CellChain(Part.whole(network), Design.empty(network), [seed])
    chain.begin(Design.empty(network))
    design = wandered(chain)
    assert design.has_radio.any()
    if chain.now["n_faults"] == 0:
        assert chain.now["cost"] == pytest.approx(cost_breakdown(network, design).total)
    assert_hears_as_the_verifier(chain, network, design)


def two_villages():
    """Each root has three sites to its north, and the second village lies 3 km behind the first."""
    places_m = [*PLACES_M, *((x, y + 3000) for x, y in PLACES_M)]
    network = cell(places_m, pairs=[*STAR, (4, 5), (4, 6), (4, 7)], roots=(0, 4), catalogue=alone(), downlink_mbps=30.0)
    return network, solve(network).design


@pytest.mark.parametrize("most_around", [250, 1])
def test_a_part_hears_the_links_around_it_singly_or_as_a_background(monkeypatch, most_around):
    monkeypatch.setattr(space, "MOST_LINKS_AROUND", most_around)
    places_m = [(x + shift_m, y + 2 * shift_m) for shift_m in (0, 1500, 3000) for x, y in PLACES_M]
    pairs = [(root, root + site) for root in (0, 4, 8) for site in (1, 2, 3)]
    network = cell(places_m, pairs=pairs, roots=(0, 4, 8), catalogue=alone())
    design = solve(network).design
    chain = CellChain(Part.cut(network, design, np.arange(1, 4), np.ones(12, bool), False), design, [0])
    assert len(chain.space.around.links) == (6 if most_around > 1 else 3)
    assert_hears_as_the_verifier(chain, network, design)


def test_mending_parts_two_sectors_that_were_given_one_channel():
    network, design = two_villages()
    count = len(design.units)
    clash = with_units(design, channel=np.zeros(count, np.int64), power_dbm=np.full(count, 10.0))
    clash = with_units(clash, phase=1 * ~network.catalogue.is_sector(design.units.product))
    assert len(failing_rows(network, clash, exact_sinr(network, clash))) > 0
    mended, failing = mend_cells(network, clash, [0])
    assert (len(failing), find_violations(network, mended), mended.n_unserved) == (0, [], 0)
    assert mended.links.tolist() == design.links.tolist()


def test_the_last_stage_gives_a_sectors_links_margin_and_buys_nothing():
    network = cell(pairs=STAR, catalogue=alone(), power_per_w=1.0)
    design = solve(network).design
    spent = spend_on_margin(network, design, USUAL)
    assert np.nanmin(spent.before_db) < 2 < 7 < np.nanmin(spent.after_db)
    assert cost_breakdown(network, spent.design).total < 751


def test_a_study_gives_a_point_the_cheaper_sectors_of_another_with_margin():
    network = cell(pairs=STAR, power_per_w=1.0, spend_on_margin=True)
    plans = [solve(replace(network, downlink_mbps=network.downlink_mbps * factor)) for factor in (1.6, 1.0)]
    donor, kept = best_design(network, {point: plan.to_dataset() for point, plan in enumerate(plans)}, own=0)
    assert (donor, bought(kept)) == (1, {"panel": 1, "cpe": 3})
    assert np.nanmin(kept.margin_db) > 7


def test_the_last_stage_overloads_no_receiver():
    """B hears -66 dBm for each 0 dBm of the panel, and the other clients would gain from more."""
    network = cell(pairs=STAR, catalogue=alone(replace(CPE, max_rx_dbm=-62.0)), power_per_w=1.0)
    spent = spend_on_margin(network, solve(network).design, USUAL)
    room_db = overload_dbm(network, spent.design) - spent.design.at_ends(spent.design.units.power_dbm)
    assert 0 <= room_db.min() < 2
    assert np.nanmin(spent.after_db) > np.nanmin(spent.before_db)


def test_a_catalogue_without_dishes_whose_sectors_reach_nobody_gives_an_empty_plan():
    network = cell(pairs=STAR, catalogue=alone())
    plan = solve(replace(network, sector_gain=0 * network.sector_gain))
    assert (plan.cost, plan.unserved) == (0, ["B", "C", "D"])
