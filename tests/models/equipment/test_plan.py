import json
from dataclasses import replace

import pytest

import fdflow
from fdflow.models.choice import read_plan_file
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.history import Step, steps_from_dataset, steps_to_dataset
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from fdflow.store.run_store import RunStore
from tests.models.equipment.networks import assert_same
from tests.models.equipment.worked_cases import CASES, WIRE, make_design, make_network

NETWORK = make_network("AB AC BC CD", wired_mbps={"AB": 90}, fibre_cost={"B": 5}, survive="link")
DESIGN = make_design(NETWORK, "CD AB AC BC", "AC ACD", fibre="B", exposed="D", AB=WIRE, AC={"phase": 1})


@pytest.fixture(scope="module")
def plan():
    return EquipmentPlan(NETWORK, DESIGN, 1000.0, explain(NETWORK, DESIGN))


def test_the_file_has_two_rows_for_each_link(plan):
    document = json.loads(plan.to_json())
    links, reasons = document.pop("links"), document.pop("reasons")
    assert document.pop("blocks_mhz") == {"cheap": [[4940, 5060]], "wide": [[4940, 5060]]}
    sites = {"unserved": [], "exposed": ["D"], "new_roots": ["B"], "relays": ["C"]}
    assert document == {"status": "partial", "cost": 1205, "lower_bound": 1000, **sites}
    assert "C-D" in reasons["D"]["reason"]
    assert [json.dumps(list(row.values())) for row in links[2:6]] == [
        '["A", "B", null, null, null, null, null, 0.0, 0.0]',
        '["B", "A", null, null, null, null, null, 0.0, 0.0]',
        '["A", "C", "cheap", 10, 4, 1, 10, 0.0, 60.0]',
        '["C", "A", "cheap", 10, 4, 0, 10, 20.0, 0.0]',
    ]
    assert list(plan.to_dataframe()) == [*links[0], "capacity_mbps"]
    assert plan.to_dataframe().capacity_mbps.tolist() == [100, 100, 90, 90, 100, 100, 100, 100]
    assert plan.to_dataset().sends.values[2:6].tolist() == [[0, 0], [0, 0], [0, 1], [1, 0]]


def test_a_plan_cannot_be_changed_through_anything_that_it_takes_or_gives():
    case = CASES["a_wire_is_free"]()
    plan = EquipmentPlan(case.network, case.best)
    before = plan.to_json(), plan.to_dataset()
    case.best.units.power_dbm[:] = case.network.desired_gain[:] = 0
    for variable in plan.to_dataset().data_vars.values():
        variable.values[...] = 0
    for array in (
        plan.design.units.power_dbm,
        plan.design.unit_at,
        plan.sinr,
        plan.capacity_mbps,
        plan.network.desired_gain,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
    assert (plan.to_json(), plan.to_dataset().identical(before[1]), fdflow.verify(plan)) == (before[0], True, [])
    assert plan.network.media[0] is case.network.media[0]


def test_status_follows_the_bound_which_may_not_exceed_the_cost():
    case = CASES["tdd_halves_the_rate"]()
    statuses = [EquipmentPlan(case.network, case.best, bound).status for bound in (None, 690, 700)]
    assert statuses == ["feasible", "feasible", "optimal"]
    with pytest.raises(fdflow.FdflowError, match="lower bound"):
        EquipmentPlan(case.network, case.best, 701)


def test_designs_and_steps_come_back_from_a_store_as_they_were():
    steps = [Step("search", Design.empty(NETWORK), 0.0, 0.5), Step("search", DESIGN.rows([2, 0]), 805.0, 1.0, False)]
    steps += [Step("milp", DESIGN, 1205.0, 2.0)]
    store = RunStore.in_memory()
    store.commit("design", design_to_dataset(NETWORK, DESIGN))
    store.commit("steps", steps_to_dataset(NETWORK, steps))
    assert_same(design_from_dataset(NETWORK, store.read("design")), DESIGN)
    for read, step in zip(steps_from_dataset(NETWORK.catalogue, NETWORK.ends, store.read("steps")), steps, strict=True):
        assert_same(read.design, step.design)
        assert vars(replace(read, design=None)) == vars(replace(step, design=None))
    assert store.read("steps").capacity_mbps.values[:, :, 0].tolist() == [
        [0] * 4,
        [0, 100, 0, 100],
        [90, 100, 100, 100],
    ]


def judge(document, tmp_path, network=NETWORK):
    (tmp_path / "plan.json").write_text(json.dumps(document))
    return read_plan_file(tmp_path / "plan.json", network)


@pytest.mark.parametrize("name", ["full_duplex_sends_in_both_phases", "a_wire_is_free", "fibre_protects"])
def test_a_file_reads_back_as_its_plan_whatever_the_order_of_a_links_rows(name, tmp_path):
    case = CASES[name]()
    text = EquipmentPlan(case.network, case.best).to_json()
    document = json.loads(text)
    document["links"][:2] = document["links"][1::-1]
    stated = judge(document, tmp_path, case.network)
    assert stated.find_violations() == []
    assert EquipmentPlan(case.network, stated.design).to_json() == text


@pytest.mark.parametrize(
    ("claims", "rule"),
    [
        ({"cost": 1204}, "cost"), ({"cost": None}, "cost"), ({"lower_bound": 1206}, "lower_bound"),
        ({"status": "feasible"}, "status"), ({"unserved": ["Z"]}, "unserved"), ({"exposed": ["D", "Z"]}, "exposed"),
        ({"new_roots": ["B", "Z"]}, "new_roots"), ({"new_roots": ["B", "B"]}, "new_roots"),
        ({"exposed": [], "status": "feasible"}, "survive"),
    ],
)  # fmt: skip
def test_a_false_claim_is_a_violation(plan, claims, rule, tmp_path):
    assert {one.rule for one in judge(json.loads(plan.to_json()) | claims, tmp_path).find_violations()} == {rule}


@pytest.mark.parametrize(
    ("rows", "change", "rule"),
    [
        ([0], {"channel": 1}, "links"), ([0], {"radio": "wide"}, "links"), ([1], {"channel_mhz": 20}, "links"),
        ([0], {"from": "D", "to": "C"}, "links"), ([0], {"from": "A"}, "links"), ([0], {"to": "Z"}, "links"),
        ([0, 1], {"radio": "laser"}, "radio"), ([0, 1], {"channel": 0.5}, "channel"),
        ([0, 1], {"channel": 1e300}, "channel"), ([0, 1], {"channel_mhz": None}, "channel"),
        ([0], {"phase": 1}, "phase"), ([0], {"phase": None}, "phase"), ([0], {"phase": 2}, "phase"),
        ([0, 1], {"phase": None}, "phase"), ([1], {"power_dbm": None}, "power"), ([1], {"power_dbm": 1e300}, "power"),
        ([3], {"power_dbm": 0}, "wire"),
    ],
)  # fmt: skip
def test_rows_that_do_not_make_a_link_are_violations(plan, rows, change, rule, tmp_path):
    document = json.loads(plan.to_json())
    for row in rows:
        document["links"][row] |= change
    assert judge(document, tmp_path).find_violations()[0].rule == rule


def test_a_plan_of_the_papers_model_is_bad_input(tmp_path):
    row = {"from": "A", "to": "B", "power_w": [1.0], "uplink_mbps": 0, "downlink_mbps": 30}
    with pytest.raises(fdflow.InputError, match=r"links\[0\].radio: is missing"):
        judge({"cost": 1, "links": [row]}, tmp_path)
