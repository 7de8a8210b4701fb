"""Each rule that is declared reaches every place that it must, so a new one needs no test of its own for that."""

import numpy as np
import pytest

from fdflow.core.rules import RULES
from fdflow.models.paper.city.network import build_city, city_from_dataset, city_to_dataset
from fdflow.models.paper.files.problem_file import problem_from_dataset, problem_to_dataset
from fdflow.models.paper.network import cut_problem
from fdflow.radio.blocks import trace_block
from fdflow.scenario.template import render_scenario
from tests.radio.scenarios import make_scenario


@pytest.mark.parametrize("name", [name for name, rule in RULES.items() if "paper" in rule.enforced_by])
def test_a_rule_goes_from_the_scenario_through_the_store_into_a_problem_file(name):
    key = RULES[name].key
    scenario = make_scenario({"R": (0, 0, 10), "A": (50, 0, 10)}, settings={f"rules.{key}": 7})
    blocks = [trace_block(scenario, 0)]
    city = city_from_dataset(city_to_dataset(build_city(scenario, blocks)), blocks)
    problem = problem_from_dataset(problem_to_dataset(cut_problem(city, np.arange(2), np.arange(city.n_links))))
    assert (getattr(problem.rules, name), problem.rules.keys_in_force()) == (7, [key])
    assert f"\n# {key} = " in render_scenario({"input.sites": "sites.csv"})
