from dataclasses import fields, replace

import numpy as np
import pytest

from fdflow.core.errors import FdflowError
from fdflow.core.rules import Rules
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Prices
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.verifier import CostBreakdown, cost_breakdown, exact_sinr, find_violations
from tests.builders import make_allocation, make_problem
from tests.models.paper.worked_cases import CASES, CHAIN, OFF, ON, PAIR, RING, SPOKES, TRIANGLE, TWO_WAY, both, watts


def broken_rules(problem, rows, unserved=""):
    return {violation.rule for violation in find_violations(problem, make_allocation(problem, rows, unserved))}


@pytest.mark.parametrize("name", CASES)
def test_a_broken_plan_is_rejected_for_the_rule_that_it_breaks(name):
    assert broken_rules(CASES[name].problem, CASES[name].broken) == {CASES[name].rule}


@pytest.mark.parametrize("rows", [RING, SPOKES])
def test_the_same_plans_hold_without_the_rules(rows):
    assert broken_rules(make_problem(TRIANGLE), rows) == set()


def test_capacity_is_judged_to_a_kilobit():
    assert broken_rules(make_problem(PAIR), both([watts(5), 0], 100)) == set()
    assert broken_rules(make_problem(PAIR), both([watts(99.998 / 20), 0], 100)) == {"C6"}


@pytest.mark.parametrize("row", [([np.nan, 0], 0, 100), ([np.inf, 0], 0, 100), (ON, np.nan, 100), (ON, -5, 100)])
def test_numbers_that_are_not_finite_or_negative_are_rejected(row):
    assert broken_rules(make_problem(PAIR), TWO_WAY | {"R>A": row}) == {"C0"}


def test_a_link_listed_twice_is_rejected():
    problem = make_problem(PAIR)
    allocation = replace(make_allocation(problem, TWO_WAY), links=np.array([0, 0]))
    assert [violation.rule for violation in find_violations(problem, allocation)] == ["C1"]


def test_a_site_without_traffic_must_be_declared_unserved():
    assert broken_rules(make_problem(CHAIN), TWO_WAY) == {"C7", "C8"}
    assert broken_rules(make_problem(CHAIN), TWO_WAY, unserved="B") == set()


def test_traffic_in_a_loop_breaks_any_hop_limit():
    looping = TWO_WAY | {"A>B": (ON, 10, 0), "B>A": (ON, 10, 0)}
    assert broken_rules(make_problem(CHAIN, rules=Rules(max_hops=50)), looping, unserved="B") == {"max_hops"}


def test_sinr_sums_every_other_link_whatever_the_block_size(monkeypatch):
    monkeypatch.setattr("fdflow.models.paper.network._BLOCK_ENTRIES", 1)
    problem = make_problem(TRIANGLE, crosstalk=1e-9)
    sinr = exact_sinr(problem, make_allocation(problem, RING))
    assert sinr == pytest.approx(np.array([[1e-8 / (2e-11 + 1e-12), 0]] * 3))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, CostBreakdown(80, 10, 0.04)),
        ({"prices": Prices(link_pricing="pair")}, CostBreakdown(40, 10, 0.04)),
        ({"is_built": np.arange(6) < 3}, CostBreakdown(20, 10, 0.04)),
        ({"is_built": np.arange(6) < 3, "prices": Prices(2, 5, 7, "pair")}, CostBreakdown(5, 7, 0.08)),
        ({"is_access": np.array([True, False])}, CostBreakdown(80, 0, 0.04)),
    ],
)
def test_cost_is_equation_3(fields, expected):
    problem = make_problem(TRIANGLE, **fields)
    assert cost_breakdown(problem, make_allocation(problem, SPOKES | {"A>B": (OFF, 0, 0)})) == expected


def test_a_plan_cannot_be_made_of_a_broken_allocation_or_a_false_bound():
    problem = make_problem(PAIR)
    with pytest.raises(FdflowError, match="C6"):
        Plan(problem, make_allocation(problem, both(OFF, 100)))
    with pytest.raises(FdflowError, match="lower bound"):
        Plan(problem, make_allocation(problem, TWO_WAY), lower_bound=51)


MALFORMED = [
    ("power_w", np.full((2, 1), 0.01)),  # would count as sent on every subchannel
    ("power_w", np.full((2, 3), 0.01)),
    ("power_w", np.full((1, 2), 0.01)),
    ("power_w", np.full(2, 0.01)),
    ("power_w", np.full((2, 2), 0.01 + 0j)),
    ("power_w", [[0.01, 0.0], [0.01, 0.0]]),
    ("uplink_mbps", np.array([100.0])),
    ("uplink_mbps", np.array([[0.0], [100.0]])),
    ("downlink_mbps", np.array([100, 0], np.int8)),  # a sum could wrap round
    ("downlink_mbps", None),
    ("links", np.array([-2, -1])),  # would be read from the end
    ("links", np.array([0, 2])),
    ("links", np.array([0.0, 1.0])),
    ("links", np.array([True, True])),
    ("links", np.array([[0, 1]])),
    ("links", [0, 1]),
    ("served", np.array([True])),
    ("served", np.ones(3, bool)),
    ("served", np.array([1, 1])),
    ("served", np.array([1.0, 0.5])),  # would ask for half the demand
]


@pytest.mark.parametrize(("name", "array"), MALFORMED)
def test_an_array_of_the_wrong_shape_type_or_range_is_rejected_by_name(name, array):
    problem = make_problem(PAIR)
    allocation = replace(make_allocation(problem, TWO_WAY), **{name: array})
    assert {(found.rule, found.where) for found in find_violations(problem, allocation)} == {("shape", name)}


def test_every_array_of_an_allocation_is_among_those_checked():
    assert {name for name, _ in MALFORMED} == {field.name for field in fields(Allocation)}
