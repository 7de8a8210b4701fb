import numpy as np

from fdflow.core.rules import Rules
from fdflow.models.paper.unserved import explain_unserved, reachable_sites
from fdflow.physics.rates import RateModel
from tests.builders import make_problem

CHAIN = "R>A A>R A>B B>A B>C C>B"


def unreachable(problem):
    return {site for site, reached in zip(problem.site_ids, reachable_sites(problem), strict=True) if not reached}


def explain(problem, site):
    reasons = explain_unserved(problem, np.array(problem.site_ids) != site)
    assert list(reasons) == [site]
    return reasons[site]


def test_a_site_needs_a_path_only_in_the_directions_in_which_it_has_demand():
    assert unreachable(make_problem("R>A B>R")) == {"A", "B"}
    one_way = make_problem("R>A B>R", uplink_mbps=np.array([0, 0, 5.0]), downlink_mbps=np.array([0, 5.0, 0]))
    assert unreachable(one_way) == set()


def test_a_wire_is_a_path_and_a_radio_without_power_is_not():
    silent = {"link_power_w": np.zeros(2)}
    assert unreachable(make_problem("R>A A>R", **silent)) == {"A"}
    assert unreachable(make_problem("R>A A>R", wired_mbps=np.ones(2), **silent)) == set()


def test_a_radio_below_the_first_mcs_step_is_no_path():
    for step_db, expected in ((59.0, set()), (61.0, {"A"})):
        rate = RateModel(mcs_sinr_db=(step_db,), mcs_bit_per_hz=(4.0,))
        assert unreachable(make_problem("R>A A>R", rate=rate)) == expected


def test_the_hop_limit_cuts_off_far_sites_and_names_the_limit_that_would_do():
    problem = make_problem(CHAIN, rules=Rules(max_hops=2), x_m=np.arange(4) * 100.0, y_m=np.zeros(4))
    assert unreachable(problem) == {"C"}
    why = explain(problem, "C")
    assert why.cause == "rules"
    assert "rules.max_hops to 3" in why.remedy
    assert "A (200 m away" in why.remedy


def test_an_island_is_pointed_to_the_nearest_connected_site():
    problem = make_problem("R>A A>R B>C C>B", x_m=np.array([0, 100, 450, 460.0]), y_m=np.zeros(4))
    why = explain(problem, "B")
    assert why.cause == "no-path"
    assert "1 other site" in why.reason
    assert "A (350 m away" in why.remedy


def test_a_missing_direction_is_named():
    assert "its uplink has no path" in explain(make_problem("R>A"), "A").reason


def test_a_network_without_roots_or_links_reaches_nobody():
    assert "no root" in explain(make_problem("A>B", roots=""), "A").reason
    assert unreachable(make_problem("A>B", roots="")) == {"A", "B"}
    assert unreachable(make_problem("")) == set()


def test_demand_beyond_a_sites_own_links_is_stated_with_their_capacity():
    why = explain(make_problem("R>A A>R", demand=500.0, rate=RateModel(max_bit_per_hz=5)), "A")
    assert why.cause == "capacity"
    assert "at most 200 Mbit/s" in why.reason


def test_full_fibre_is_blamed_only_when_the_demand_exceeds_it():
    why = explain(make_problem(CHAIN, rules=Rules(root_downlink_mbps=250.0)), "C")
    assert why.cause == "rules"
    assert "at least 300" in why.remedy
    why = explain(make_problem(CHAIN, rules=Rules(root_uplink_mbps=300.0)), "C")
    assert why.cause == "capacity"
    assert "may still exist" in why.reason
