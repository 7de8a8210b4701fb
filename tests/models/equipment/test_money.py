"""Planning by values, within a budget and in stages: worked cases, brute force, and random catalogues."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import USUAL
from fdflow.core.errors import InputError
from fdflow.models.equipment.cells.money_solver import MoneySolver
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.money.stages import earlier_stages, within_budget
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.sharing import best_design
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown, find_stage_violations, find_violations
from tests.models.equipment.brute_money import KINDS, best_with_money, rank_of, tiny_money_network
from tests.models.equipment.random_networks import FEATURES
from tests.models.equipment.random_sectors import SECTOR_FEATURES, random_sector_network
from tests.models.equipment.sector_cases import cell
from tests.models.equipment.test_cells import BEHIND_B, STAR, alone

NONE = np.inf


def star(values, budget=(), **fields):
    """A panel costs 450, and a client for each of B, C and D 100."""
    return cell(pairs=STAR, catalogue=alone(), value=np.array([NONE, *values], float), budget=budget, **fields)


@pytest.mark.parametrize(
    ("values", "budget", "unserved", "value"),
    [
        pytest.param((600, 90, 110), (), ["C"], 710, id="a site must pay for its client"),
        pytest.param((200, 200, 200), (), ["B", "C", "D"], 0, id="and the sites together for their sector"),
        pytest.param((NONE, 90, 110), (), ["C"], 110, id="one without a value is served at any cost"),
        pytest.param((200, 200, 200), (750,), [], 600, id="a budget is spent to the last, even at a loss"),
        pytest.param((300, 100, 200), (749,), ["C"], 500, id="the most value within the budget"),
        pytest.param((300, NONE, 900), (600,), ["B", "D"], 0, id="a site without a value comes first"),
    ],
)
def test_which_sites_are_served(values, budget, unserved, value):
    plan = solve(star(values, budget))
    document = json.loads(plan.to_json())
    assert (plan.unserved, document["value"]) == (unserved, value)
    assert document["value_bound"] >= value


def test_a_budget_that_buys_nothing_says_what_the_first_site_would_cost():
    plan = solve(star((300, 100, 200), (500,)))
    assert (plan.cost, plan.value, plan.status) == (0, 0, "partial")
    assert "550" in plan.reasons["B"].reason + plan.reasons["B"].remedy


def test_a_relay_goes_unserved_if_the_site_behind_it_needs_all_of_its_feed():
    network = cell(**BEHIND_B, catalogue=alone(), downlink_mbps=80.0, value=np.array([NONE, 10, 5000, 0]))
    plan = solve(replace(network, budget=(1100.0,)))
    assert (plan.unserved, plan.relays) == (["B", "D"], ["B"])


def test_each_stage_serves_the_most_that_the_money_so_far_allows():
    plan = solve(star((300, 100, 200), (500, 60, 100, 100)))
    assert [(stage.value, stage.cost) for stage in plan.stages] == [(0, 0), (300, 550), (500, 650), (600, 750)]
    assert plan.stages[1].reasons["C"].reason == "It is served from stage 4 on."


def test_a_value_caps_what_is_spent_on_protection():
    """Only fibre could protect these sites from the failure of their root."""
    fibre_cost, pairs = np.array([np.inf, 250_000, np.inf, np.inf]), [*STAR, (1, 2), (1, 3)]
    network = cell(pairs=pairs, fibre_cost=fibre_cost, survive="site")
    assert solve(network).new_roots == ["B"]
    for capped in replace(network, value=np.full(4, 5000.0)), replace(network, budget=(5000.0,)):
        plan = solve(capped)
        assert (plan.new_roots, plan.unserved, plan.cost) == ([], [], 750)


def test_required_links_that_the_first_stage_cannot_pay_for_are_refused():
    with pytest.raises(InputError, match=r"cost at least 200, but cost\.budget has 150 in its first stage"):
        solve(star((300, 100, 200), (150, 900), is_pinned=np.array([True, True, False])))


def test_a_study_gives_a_larger_budget_the_plan_of_a_smaller_one_if_that_serves_more():
    network = star((300, 100, 200), (700,))
    plans = [solve(replace(network, budget=(money,))).to_dataset() for money in (550, 650)]
    assert best_design(network, dict(enumerate(plans)), own=0)[1].value == 500


@pytest.mark.parametrize("sectors", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_tiny_problems_match_brute_force(kind, sectors):
    """But for those with wires, whose best plans may split a site's traffic, or add radios to a wire later."""
    networks = [each for seed in range(9) if not (each := tiny_money_network(seed, kind, sectors)).wired_mbps.any()]
    assert len(networks) >= 4
    for network in networks:
        found, best = tuple(rank_of(solve(network))), tuple(best_with_money(network).rank)
        assert found == pytest.approx(best, abs=0.01) or (sectors and found < best)


@pytest.mark.parametrize("seed", range(10))
def test_every_step_and_every_part_of_it_holds_on_a_random_catalogue(seed):
    random = np.random.default_rng(seed)
    features = {each for each in (*FEATURES, *SECTOR_FEATURES) if random.random() < 0.3} - {"no roots"}
    network = random_sector_network(seed, features, 14)
    value = random.choice([NONE, 100, 400, 3000], network.n_sites)
    network = replace(network, value=value, is_pinned=network.is_pinned & False, budget=(1000.0, 1000.0, 2500.0))
    solver = MoneySolver(Part.whole(network), Design.empty(network), [seed])
    solver.solve(USUAL.scaled(0.2))
    assert all(step.holds for step in solver.steps)
    stages = [*earlier_stages(network, design := solver.best.design), design]
    assert [find_violations(network, stage) for stage in stages] == [[]] * 3
    assert find_stage_violations(network, stages) == []
    halved = replace(network, budget=(cost_breakdown(network, design).total / 2,))
    assert find_violations(halved, within_budget(halved, design)) == []
