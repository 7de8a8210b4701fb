"""The best known plans of Munich, and damaged copies, beside the benchmark's own judge."""

import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.models.equipment.bound import lower_bound
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.plan_file import read_on_table
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario
from tests.builders import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "equipment"
TABLE = FOLDER / "munich-best-paths.csv.gz"


@cache
def city(name):
    """The best plans were made without side lobes, for vertical rain on dry antennas."""
    physics = {
        "side_lobes": False,
        "polarisation": "vertical",
        "wet_antenna_db": 0,
        "all_edges": False,
        "reflections": 0,
    }
    scenario = load_scenario(FOLDER / f"{name}.toml", {f"propagation.{key}": to for key, to in physics.items()})
    return trace_network(scenario), with_paths(scenario, str(TABLE))


@pytest.mark.parametrize("name", ["munich-sub6", "munich-mixed", "munich-survive"])
def test_the_best_plans_hold_on_their_table(name):
    stated, beyond = read_on_table(str(FOLDER / f"{name}.best.json"), *city(name))
    assert stated.find_violations() == []
    assert 0 < len(beyond) <= 3  # the prototype allowed a little less Fresnel clearance


def quieter(plan):
    for row in plan["links"][::7]:
        row["power_dbm"] = max(-10, row["power_dbm"] - 3)


def without_idle_links(plan):
    pairs = list(zip(plan["links"][::2], plan["links"][1::2], strict=True))
    idle = [pair for pair in pairs if not any(row["uplink_mbps"] + row["downlink_mbps"] for row in pair)]
    plan["links"] = [row for pair in pairs if pair not in idle[:2] for row in pair]


def on_other_channels(plan):
    for row in plan["links"][:12]:
        row["channel"] = 0


def out_of_step(plan):
    for row in plan["links"][:12]:
        row["phase"] = None if row["phase"] is None else 1 - row["phase"]


def without_its_fibre(plan):
    plan["new_roots"] = []


def damaged(damage, path):
    plan = json.loads((FOLDER / "munich-survive.best.json").read_text())
    damage(plan)
    path.write_text(json.dumps(plan))
    return read_on_table(str(path), *city("munich-survive"))[0].find_violations()


@pytest.mark.parametrize(
    ("damage", "rule"),
    [(quieter, "survive"), (on_other_channels, "capacity"), (out_of_step, "capacity"), (without_its_fibre, "demand")],
)
def test_damaged_copies_fail(damage, rule, tmp_path):
    assert rule in {violation.rule for violation in damaged(damage, tmp_path / "plan.json")}


def test_the_judge_names_the_same_failures(tmp_path):
    found = damaged(without_idle_links, path := tmp_path / "plan.json")
    command = [sys.executable, SHARED / "tools" / "check_city.py", FOLDER / "munich-survive.toml", path, TABLE]
    judged = subprocess.run(command, capture_output=True, text=True)
    *faults, verdict = judged.stdout.splitlines()
    assert (judged.returncode, judged.stderr, int(verdict.split()[0])) == (1, "", len(found))
    places = {violation.where if violation.rule != "cost" else "cost" for violation in found}
    assert {fault.partition(":")[0] for fault in faults} <= places


@pytest.mark.parametrize("name", ["munich-sub6", "munich-mixed", "munich-survive"])
def test_the_bound_is_below_the_best_plans(name):
    stated, _ = read_on_table(str(path := FOLDER / f"{name}.best.json"), *city(name))
    everyone, cost = np.ones(stated.network.n_sites, bool), json.loads(path.read_text())["cost"]
    assert 0.8 * cost < lower_bound(stated.network, everyone, everyone, Budget(0.1)) <= cost
