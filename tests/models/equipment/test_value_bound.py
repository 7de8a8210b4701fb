"""The bound on the value is never below a plan, and meets the best one where interference does not decide."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment.bound import value_bound
from fdflow.models.equipment.bound.proof import solve_form
from fdflow.models.equipment.bound.relaxation import Form
from fdflow.models.equipment.bound.sectors import proof
from fdflow.models.equipment.bound.uses import list_uses
from fdflow.models.equipment.bound.value import ValueTask
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.verifier import find_violations
from tests.builders import needs_shared
from tests.models.equipment.brute_money import best_with_money, tiny_money_network
from tests.models.equipment.test_best_sector_plans import FOLDER, network_of
from tests.models.equipment.test_sector_bound import POOLINGS, mesh, with_a_needless_sector
from tests.models.equipment.worked_cases import make_network

VALUES = {"B": 100.0, "C": 1000.0, "D": 300.0}


def best_value(network):
    """And the number of sites without a value that are served with it."""
    best = best_with_money(network)
    served = best.stages[-1].served if best else ~network.has_demand
    return network.value[served & network.has_value].sum(), (served & network.has_demand & ~network.has_value).sum()


@pytest.mark.parametrize("seed", range(10))
def test_no_form_with_dishes_is_below_brute_force(seed):
    network = tiny_money_network(seed, "budget")
    value, n_without_value = best_value(network)
    assert value_bound(network, n_without_value) >= value
    task = ValueTask.of(network, n_without_value)
    if value:
        lost = network.value[task.served & network.has_value].sum() - value
        assert max(solve_form(task, list_uses(task), form, Budget(0.02)) for form in Form) <= lost + 1e-6


@pytest.mark.parametrize("seed", range(3, 9))
def test_no_pooling_with_sectors_is_below_brute_force(seed, monkeypatch):
    network, usual = tiny_money_network(seed, "budget", sectors=True), proof.PARAMS
    value, n_without_value = best_value(network)
    for sizes in POOLINGS.values():
        monkeypatch.setattr(proof, "PARAMS", replace(usual, most_iterations=200, **sizes))
        assert value_bound(network, n_without_value) >= value


@pytest.mark.parametrize(
    ("links", "fields", "n_without_value", "value"),
    [
        pytest.param("AB AC AD", {"budget": (399.0,)}, 0, 0, id="too little"),
        pytest.param("AB AC AD", {"budget": (400.0, 400.0)}, 0, 1300, id="all stages"),
        pytest.param("AB BC AD", {"budget": (799.0,)}, 0, 300, id="behind another"),
        pytest.param("AB BC AD", {"budget": (1000.0,), "relay_cost": {"B": 300.0}}, 0, 400, id="a relay's price"),
        pytest.param("AB BC AD", {"budget": (900.0,), "site_cost": {"C": 200.0}}, 0, 400, id="a mast"),
        pytest.param("AB BC AD", {"budget": (700.0,), "fibre_cost": {"C": 300.0}}, 0, 1300, id="fibre"),
        pytest.param("AB AC AD", {"budget": (800.0,), "value": VALUES | {"B": math.inf}}, 1, 1000, id="B first"),
        pytest.param("AB AC AD", {"budget": (800.0,), "value": VALUES | {"B": math.inf}}, 0, 1300, id="without B"),
        pytest.param("AB AC AD", {"budget": (400.0,), "built_radio": {"AD": 0}}, 0, 1300, id="built"),
        pytest.param("AB AC AD BD", {"budget": (800.0,), "is_pinned": {"BD": True}}, 0, 1000, id="required"),
        pytest.param("AB AC AD CD", {"budget": (800.0,), "survive": "link"}, 0, 1300, id="no protection"),
        pytest.param("AB AC AD", {"budget": (9e3,), "rules": Rules(root_downlink_mbps=70.0)}, 0, 1300, id="full root"),
        pytest.param("AB BC CD", {"rules": Rules(max_hops=2)}, 0, 1100, id="no budget"),
        pytest.param("AB AC AD", {"down": np.array([0, 30, 250, 30.0])}, 0, 400, id="too much demand"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("has_sectors", [False, True])
def test_it_meets_the_cases_worked_by_hand(links, fields, n_without_value, value, has_sectors):
    """A link costs 400."""
    network = make_network(links, **{"value": VALUES} | fields)
    assert value_bound(with_a_needless_sector(network) if has_sectors else network, n_without_value) == value


def test_a_sector_is_shared_by_the_sites_that_it_serves():
    """A panel costs 450, a client 100, and a relay 1,000."""
    bounds = [value_bound(mesh("AB AC CD", value=VALUES, budget=(money,)), 0) for money in (549, 550, 650, 2100, 2200)]
    assert bounds == [0, 1000, 1100, 1300, 1400]


@pytest.fixture
def in_fractions(monkeypatch):
    """As for a network that is too large for SCIP."""
    monkeypatch.setattr(proof, "PARAMS", replace(proof.PARAMS, most_entries=0, most_lone_spokes=0))


def test_a_dear_root_is_not_bought_in_part(in_fractions):
    """The root leaves 200, and a panel with three clients costs 750."""
    network = mesh("AB AC AD", value=dict.fromkeys("BCD", 100.0), site_cost={"A": 9000.0}, budget=(9200.0,))
    assert value_bound(network, 0) == 0


def test_relays_do_not_feed_each_other_without_a_root(in_fractions):
    """D and E are worth most, but B, the only way to them, costs more than there is. F gives the pool a way in."""
    values = {"B": 0.0, "C": 0.0, "D": 1000.0, "E": 1000.0, "F": 100.0}
    prices = {"B": 1e6, "D": 0.0, "E": 0.0, "F": 0.0}
    network = mesh("AB AF BF BC CD CE DE", value=values, relay_cost=prices, budget=(3000.0,))
    assert value_bound(network, 0) == 100


def test_without_time_or_effort_the_links_are_still_counted():
    network = make_network("AB BC AD", value=VALUES, budget=(600.0,))
    assert value_bound(network, 0, Budget(deadline=time.time())) == value_bound(network, 0, Budget(0.0)) == 1100


@needs_shared
def test_it_is_within_a_tenth_of_the_best_known_plan_for_munich(in_fractions):
    network = network_of("munich-budget")
    design = read_design(str(FOLDER / "munich-budget.best.json"), network).design
    value = network.value[design.served & network.has_value].sum()
    assert find_violations(network, design) == []
    assert value <= value_bound(network, 0) <= 1.1 * value
