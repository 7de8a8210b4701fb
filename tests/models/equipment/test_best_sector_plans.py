"""The best known plans with sectors, as `fdflow verify` judges them on a problem file."""

import json

import pytest

from fdflow.cli.main import main
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.plan_file import read_on_table
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario
from tests.builders import SHARED, needs_shared
from tests.files import save_problem

pytestmark = needs_shared
FOLDER = SHARED / "sectors"
# The plans were made without side lobes, for vertical rain on dry antennas.
PHYSICS = {"side_lobes": False, "polarisation": "vertical", "wet_antenna_db": 0, "all_edges": False, "reflections": 0}


def network_of(name):
    """Munich's plans are for a table of paths, and Tuscany's for free space."""
    scenario = load_scenario(FOLDER / f"{name}.toml", {f"propagation.{key}": to for key, to in PHYSICS.items()})
    network = trace_network(scenario)
    if not name.startswith("munich"):
        return network
    on_paths = with_paths(scenario, str(FOLDER / "munich-paths.csv.gz"))
    return read_on_table(str(FOLDER / f"{name}.best.json"), network, on_paths)[0].network


@pytest.mark.parametrize(
    "name", ["munich-wisp", "munich-mesh", "tuscany/semproniano", "tuscany/sambuca-pistoiese", "tuscany/villa-basilica"]
)
def test_each_holds_at_its_cost_and_fails_without_one_of_its_relays(name, tmp_path, capsys):
    problem, best, damaged = tmp_path / "city.zarr.zip", FOLDER / f"{name}.best.json", tmp_path / "plan.json"
    save_problem(network_of(name), problem)
    plan = json.loads(best.read_text())
    code, text = main(["verify", str(problem), str(best)]), capsys.readouterr().out
    assert code == 0 and f"0 sites unserved, 0 sites exposed, cost {plan['cost']:,.2f}" in text, text
    damaged.write_text(json.dumps(plan | {"relays": plan["relays"][1:]}))
    assert main(["verify", str(problem), str(damaged)]) == 1
    assert "is not called a relay" in capsys.readouterr().out
