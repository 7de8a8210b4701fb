"""The solver, judged by the cases worked out by hand, by brute force and by the verifier."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdflow
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.models.equipment.reach import protectable, servable
from fdflow.models.equipment.solve import solve
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.random_networks import FEATURES, random_network
from tests.models.equipment.worked_cases import CASES, make_network
from tests.models.paper.random_problems import seeded


@pytest.mark.parametrize("name", CASES)
def test_it_reaches_the_optimum_and_its_bound_does_not_pass_it(name, caplog):
    case = CASES[name]()
    plan = solve(case.network, seed=0, time_limit_s=None)
    assert (plan.design.n_unserved, plan.design.n_exposed) == (case.best.n_unserved, case.best.n_exposed)
    assert plan.cost == pytest.approx(case.cost)
    assert 0 <= plan.lower_bound <= case.cost * (1 + 1e-6)
    assert {site: why.cause for site, why in plan.reasons.items()} == case.causes
    assert "Discarded bound" not in caplog.text


@pytest.mark.parametrize(("links", "unserved", "cost"), [("AB AC", ["B"], 400), ("AB AC* BC*", [], 1400)])
def test_a_pinned_radio_that_is_too_slow_for_its_site_stays_on_the_air(links, unserved, cost):
    """B asks for 150 Mbit/s, and its pinned radio carries 100. Two wide radios can bring it all through C."""
    pinned = {"built_radio": {"AB": 0}, "is_pinned": {"AB": True}}
    plan = solve(make_network(links, downlink_mbps={"B": 150}, **pinned), seed=0, time_limit_s=None)
    assert (plan.unserved, fdflow.verify(plan)) == (unserved, [])
    assert plan.cost <= cost


@pytest.mark.parametrize("seed", range(12))
def test_a_tiny_network_gets_the_best_of_all_plans(seed):
    network = tiny_network(seed)
    *left_out, cost = optimum(network)
    plan = solve(network, seed=0, time_limit_s=None)
    assert [plan.design.n_unserved, plan.design.n_exposed] == left_out
    assert plan.cost == pytest.approx(cost, rel=OPTIMAL_GAP)
    assert 0 <= plan.lower_bound <= cost * (1 + 1e-6)


@seeded(40)
@given(seed=st.integers(0, 2**32), features=st.sets(st.sampled_from(FEATURES), min_size=2, max_size=9))
def test_any_network_gets_a_plan_whose_file_holds(seed, features, tmp_path_factory):
    network, path = random_network(seed, features), tmp_path_factory.mktemp("random") / "plan.json"
    plan = solve(network, seed=0, time_limit_s=None)
    path.write_text(plan.to_json())
    assert fdflow.verify(network, path) == []
    assert set(plan.reasons) == {*plan.unserved, *plan.exposed}
    assert not (plan.design.served & ~servable(network)).any()
    assert not (plan.design.served & ~plan.design.exposed & ~protectable(network)).any()
    assert plan.lower_bound is not None  # a false one would have been dropped
