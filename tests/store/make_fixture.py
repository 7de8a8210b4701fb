"""Writes the tiny runs that every later release must open: `python -m tests.store.make_fixture`.

Run it once for each new store format, and keep the earlier files.
"""

import shutil
import tempfile
from pathlib import Path

from fdflow.engine.options import PlanOptions
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import plan_city
from fdflow.runs.run_folder import LOCK_NAME, REPORT_NAME, claim_run
from fdflow.scenario.load import load_scenario
from fdflow.store.run_store import FORMAT_VERSION
from fdflow.synthetic import generate_city
from tests.models.equipment.scenarios import with_catalogue


def write_run(scenario, run, name):
    options = PlanOptions()
    with claim_run(run, scenario, options) as claimed:
        claimed.update(host="example", pid=1, pid_namespace=None)
        store = claimed.store
        claimed.write_outputs(plan_city(scenario, store, run_in_process(store), options, claimed.on_progress))
    for unneeded in (LOCK_NAME, REPORT_NAME):
        (run / unneeded).unlink(missing_ok=True)
    print(shutil.make_archive(str(Path(__file__).with_name(name)), "zip", run))


def with_a_far_field(folder, n_sites):
    return load_scenario(generate_city(folder, n_sites), {"propagation.near_field_m": 300})


def main():
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario(generate_city(Path(folder) / "city", 6))
        write_run(scenario, Path(folder) / "run", f"version-{FORMAT_VERSION}")
        write_run(
            with_a_far_field(Path(folder) / "40", 40), Path(folder) / "near", f"version-{FORMAT_VERSION}-near-field"
        )
        scenario = with_catalogue(scenario, {"rules.survive": "link", "demand.downlink_mbps": 30})
        write_run(scenario, Path(folder) / "catalogue", f"version-{FORMAT_VERSION}-catalogue")
        wide = with_a_far_field(Path(folder) / "30", 30)
        wide = with_catalogue(wide, {"demand.downlink_mbps": 30})
        write_run(wide, Path(folder) / "both", f"version-{FORMAT_VERSION}-catalogue-near-field")


if __name__ == "__main__":
    main()
