"""Each model enforces a rule or refuses it, and uses every other key that it accepts. None is ever ignored."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
import shapely

import fdflow
from fdflow.core.errors import InputError
from fdflow.core.rules import RULES, Rules, switched_off
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.files.problem_file import problem_to_dataset
from fdflow.physics.obstacles import Surface
from fdflow.scenario.overrides import READING_SECTIONS, apply_overrides
from fdflow.scenario.settings.applicability import MODELS_OF_KEY
from fdflow.scenario.settings.keys import FILE_KEYS, KEYS
from tests.builders import PLAIN_PHYSICS, make_problem
from tests.models.equipment import worked_cases as equipment
from tests.models.equipment.scenarios import both_ways, with_catalogue
from tests.models.paper import worked_cases as paper
from tests.radio.scenarios import make_scenario, wall

MODELS = ("paper", "equipment")
# The keys of [rules] that are no field of `Rules`, but of a network, each with the value that limits nothing.
SWITCHED_OFF = {"survive": None, "survive_share": 0.0}
KEY_OF_RULE = {name: f"rules.{rule.key}" for name, rule in RULES.items()}
KEY_OF_RULE |= {
    key.removeprefix("rules."): key for key in KEYS if key.startswith("rules.") and key not in KEY_OF_RULE.values()
}
del KEY_OF_RULE["availability_percent"]  # it is in the gains, which the last test checks


def worked_cases(model):
    """Each problem with the cost of its best plan. The last one mirrors a worked case of thin fibre."""
    if model == "paper":
        yield from ((case.problem, case.cost) for case in paper.CASES.values())
        thin = make_problem("R>A A>R Q>A A>Q", roots="R Q", rules=Rules(root_downlink_mbps=60.0))
        yield thin, 70 + paper.watts(5, 2.5, 2.5)
    else:
        yield from ((case.network, case.cost) for case in (make() for make in equipment.CASES.values()))
        yield equipment.make_network("AC AD BD*", roots="AB", up=30.0, rules=Rules(root_uplink_mbps=40.0)), 1100


def without(problem, name):
    """The problem with this rule switched off, or None if it leaves the rule at its default."""
    if name in RULES:
        is_set = np.any(getattr(problem.rules, name) != switched_off(name))
        return replace(problem, rules=replace(problem.rules, **{name: switched_off(name)})) if is_set else None
    value, off = getattr(problem, name), SWITCHED_OFF[name]
    is_set = np.any(value != KEYS[f"rules.{name}"].default)
    return replace(problem, **{name: np.full_like(value, off) if np.ndim(value) else off}) if is_set else None


def town(model):
    """A and B are hidden from each other, but have a built link. A wall beside all three sites reflects."""
    buildings = [wall(150, 11), (shapely.box(-50, 110, 250, 120), 40)]
    scenario = make_scenario(
        {"R": (0, 0, 10), "A": (100, 0, 10), "B": (200, 0, 10)}, buildings, {"propagation.reflections": 1}
    )
    scenario = replace(scenario, built=both_ways((1, 2, 0)))
    if model == "paper":
        return apply_overrides(scenario, {"access.subchannels": 1})
    return with_catalogue(scenario, built_radios=np.zeros(2, np.int64))


def countryside(model, raster):
    """A lies 6 km from R, just above level ground, on dishes in rain. A house stands beside R and its neighbour B."""
    top_m = np.zeros((40, 3100), np.float32)
    top_m[26:36, 20:40] = 40
    scenario = make_scenario(
        {"R": (0, 0, 8), "A": (6000, 0, 8), "B": (100, 0, 8)},
        settings={"links.max_length_m": 7000, "propagation.reflections": 1, "propagation.multipath": True},
        surface=Surface(top_m, -10.0, -40.0, 2.0),
    )
    named = scenario.settings.input.model_copy(update={raster: "raster.tif"})
    scenario = replace(scenario, settings=scenario.settings.model_copy(update={"input": named}))
    scenario = apply_overrides(scenario, {"propagation.rain_mm_per_h": 5})
    if model == "paper":
        return apply_overrides(scenario, {"radio.frequency_ghz": 11, "antenna.gain_dbi": 30})
    return with_catalogue(scenario)


def problem_file(model):
    return (
        problem_to_dataset(make_problem("R>A A>R"))
        if model == "paper"
        else network_to_dataset(equipment.make_network("AB"))
    )


def another_value(key):
    spec = KEYS[key]
    if isinstance(spec.default, bool):
        return not PLAIN_PHYSICS.get(key, spec.default)
    numbers = {"rules.availability_percent": 99.9, "propagation.clutter_m": 22, "propagation.min_k_factor": 0.1}
    if key in numbers:
        return numbers[key]
    if isinstance(spec.default, int):
        return 2 if spec.default == 0 else spec.default // 3
    if isinstance(spec.default, float):
        return min(spec.default / 4, 100) or 5
    words = {
        "radio.duplex": "half",
        "propagation.line_of_sight": "winner-b5a",
        "propagation.obstructed": "winner-b5f",
        "propagation.material": "metal",
        "propagation.polarisation": "vertical",
        "cost.link_pricing": "pair",
        "cost.channel_change": 7,
    }
    return words.get(key) or spec.examples[0]


def test_every_key_and_every_field_of_rules_is_declared_for_a_model():
    assert [field.name for field in fields(Rules)] == list(RULES)
    assert [key for key in KEYS if not MODELS_OF_KEY.get(key)] == []
    assert MODELS_OF_KEY.keys() == KEYS.keys()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", KEY_OF_RULE)
def test_a_model_enforces_a_rule_or_refuses_it(name, model, tmp_path):
    """The plan that the solver makes without the rule is the breach that the verifier must reject."""
    key, plan_file = KEY_OF_RULE[name], tmp_path / "plan.json"
    if model not in MODELS_OF_KEY.get(key, ()):
        with pytest.raises(InputError, match=f"{key} (needs|has no meaning|is used by neither)"):
            apply_overrides(town(model), {key: another_value(key)})
        attribute = key.removeprefix("rules.")
        with pytest.raises(InputError, match=f"{attribute}: is not enforced"):
            fdflow.solve(problem_file(model).assign_attrs({attribute: another_value(key)}))
        return
    for problem, best_cost in worked_cases(model):
        if (unruled := without(problem, name)) is not None:
            plan_file.write_text(fdflow.solve(unruled).to_json())
            if fdflow.verify(problem, plan_file):
                plan = fdflow.solve(problem)
                assert (fdflow.verify(plan), plan.cost) == ([], pytest.approx(best_cost, abs=0.01))
                return
    pytest.fail(f"tests/models/{model}/worked_cases.py has no case in which the verifier rejects a breach of {name}")


@pytest.mark.parametrize(("model", "name"), [("paper", "fibre_cost"), ("equipment", "site_power_w")])
def test_a_problem_file_cannot_hold_a_limit_or_a_price_of_the_other_model(model, name):
    dataset = problem_file(model)
    with pytest.raises(InputError, match=f"{name}: is not enforced"):
        fdflow.solve(dataset.assign({name: dataset.uplink_mbps}))


# The keys of the other sections say how files are read, which is done before either model sees them.
PLANNING_KEYS = {key for key in KEYS if key.split(".")[0] not in READING_SECTIONS}
# These reach the report and the engine, and not the network.
NOT_IN_A_NETWORK = {"name", "credit", "cost.currency", "propagation.near_field_m", "links.spend_on_margin"}
NOT_IN_A_NETWORK |= {"cost.mast_per_m"}  # a run chooses the heights before it builds a network


@pytest.mark.parametrize("model", MODELS)
def test_every_key_that_a_model_accepts_changes_its_network(model):
    def network(scenario, overrides):
        scenario = apply_overrides(scenario, overrides)
        return pickle.dumps(trace_city(scenario) if model == "paper" else trace_network(scenario))

    keys = sorted(PLANNING_KEYS - NOT_IN_A_NETWORK - set(FILE_KEYS))
    idle = [key for key in keys if model in MODELS_OF_KEY.get(key, ())]
    calm = apply_overrides(countryside(model, "surface"), {"propagation.multipath": False})
    for scenario in (town(model), countryside(model, "terrain"), calm):
        usual = network(scenario, {})
        assert network(scenario, {}) == usual
        idle = [key for key in idle if network(scenario, {key: another_value(key)}) == usual]
    assert idle == []
