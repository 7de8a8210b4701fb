"""What the verifier makes of built sectors, pins, required links, budgets and stages."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.formats.zarr_writer import save_dataset
from fdflow.models.equipment.built import NO_PHASE, BuiltLinks
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.equipment.files.dataset_schema import VARIABLES
from fdflow.models.equipment.verifier import cost_breakdown, find_stage_violations, find_violations
from fdflow.scenario.channel_table import NO_CHANNEL
from tests.models.equipment.sector_cases import cell, link, sector, stated

STANDING = BuiltLinks(
    links=np.array([0, 1]),
    product=np.array([[1, 2], [1, 2]]),
    unit=np.array([[0, 1], [0, 2]]),
    azimuth_deg=np.zeros((2, 2)),
    tilt_deg=np.zeros((2, 2)),
    channel=np.array([0, 0]),
    phase=np.array([[0, 1], [0, 1]]),
    power_dbm=np.full((2, 2), 5.0),
)
"""The panel at A, with its clients at B and C."""


def document(sites="BCD", azimuth_deg=0, **settings):
    links = [row for site in sites for row in link("A/1", site, **settings)]
    unserved = sorted(set("BCD") - set(sites))
    return {
        "cost": 450 + 100 * len(sites),
        "unserved": unserved,
        "sectors": [sector("A/1", azimuth_deg)],
        "links": links,
    }


def split():
    """B and C each on a panel of its own, both aimed as the built one is."""
    links = [*link("A/1", "B"), *link("A/2", "C", channel=3)]
    return {"unserved": ["D"], "sectors": [sector("A/1"), sector("A/2")], "links": links}


def broken(network, plan, folder):
    return [str(violation) for violation in find_violations(network, stated(network, plan, folder).design)]


@pytest.mark.parametrize(
    ("plan", "cost"),
    [
        (document(), 100),
        (document("D", channel=2), 100),
        (document(azimuth_deg=360), 100),
        (document(azimuth_deg=1), 550),
        (split(), 450),
    ],
)
def test_a_built_sector_is_free_once_where_it_keeps_its_aim_and_a_client_on_its_link(plan, cost, tmp_path):
    network = cell(standing=STANDING)
    assert cost_breakdown(network, stated(network, plan, tmp_path).design).total == cost


@pytest.mark.parametrize(
    ("plan", "phrase"),
    [
        (document("BD"), "A-C: is pinned, but its built radio is not on the air"),
        (document(channel=1), "A-B: is pinned, but changes its channel"),
        (document(azimuth_deg=1), "A-B: is pinned, but changes its sector or that sector's aim"),
        (split(), "A-C: is pinned, but changes its sector"),
    ],
)
def test_a_pinned_link_keeps_its_units_and_its_channel_but_not_its_power(plan, phrase, tmp_path):
    network = cell(standing=STANDING, is_pinned=np.arange(6) < 2)
    assert broken(network, document(), tmp_path) == []
    assert any(phrase in violation for violation in broken(network, plan, tmp_path))


def test_a_pin_holds_only_the_settings_that_are_known(tmp_path):
    other = replace(STANDING, channel=np.full(2, NO_CHANNEL), phase=1 - STANDING.phase)
    network = cell(standing=other, is_pinned=np.arange(6) == 0)
    assert broken(network, document(channel=1), tmp_path) == ["A-B: is pinned, but changes its phases (pinned)"]
    network = replace(network, standing=replace(other, phase=np.full((2, 2), NO_PHASE)))
    assert broken(network, document(channel=1), tmp_path) == []


def test_a_required_link_is_on_the_air_and_the_cost_within_the_budget(tmp_path):
    network = cell(is_pinned=np.arange(6) == 2, budget=(700.0, 50.0))
    assert broken(network, document(), tmp_path) == []
    assert broken(network, document("BC"), tmp_path) == ["A-D: is required, but not on the air both ways (required)"]
    assert "over the budget of 749.99" in broken(replace(network, budget=(749.99,)), document(), tmp_path)[0]


@pytest.mark.parametrize(
    ("plans", "expected"),
    [
        ([document("B"), document(channel=1)], []),
        ([document("BC"), document()], ["plan: costs 650.00, which is over the budget of 550.00 in stage 1 (budget)"]),
        (
            [document("B"), document(azimuth_deg=2)],
            ["sector A at 0°: is taken down, replaced or turned in stage 2 (stages)"],
        ),
        (
            [document("B"), document("CD")],
            [
                "B>A: is taken down, replaced or turned in stage 2 (stages)",
                "B: is no longer served in stage 2 (stages)",
            ],
        ),
        ([document()], ["plan: has 1 stages, but the budget has 2 (stages)"]),
    ],
)
def test_each_stage_is_within_the_money_so_far_and_keeps_the_one_before(plans, expected, tmp_path):
    network = cell(budget=(550.0, 200.0))
    designs = [stated(network, plan, tmp_path).design for plan in plans]
    assert list(map(str, find_stage_violations(network, designs))) == expected


def test_verify_judges_the_stages_beside_a_plan_and_its_value(tmp_path, capsys):
    network = cell(budget=(550.0, 200.0), value=np.array([np.inf, 900, 800, 700]))
    save_dataset(network_to_dataset(network), str(tmp_path / "city.zarr"), VARIABLES)

    def verify(**plans):
        for name, plan in plans.items():
            path = tmp_path / {"last": ".", "first": "stages/1", "second": "stages/2"}[name] / "plan.json"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(plan))
        return main(["verify", str(tmp_path / "city.zarr"), str(tmp_path / "plan.json")]), capsys.readouterr().out

    assert verify(last=document() | {"value": 2400, "value_bound": 2400})[0] == 0
    assert "stages/2/plan.json: is missing" in verify(first=document("B"))[1]
    assert verify(second=document())[0] == 0
    assert "is not its last stage" in verify(second=document("BC"))[1]
    code, said = verify(first=document("B", down=999) | {"value": 901, "value_bound": 899}, second=document())
    assert code == 1 and all(f"in stage 1 ({rule})" in said for rule in ("capacity", "value", "value_bound"))
