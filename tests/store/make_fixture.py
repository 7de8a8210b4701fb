"""Writes the tiny run that every later release must open: `python -m tests.store.make_fixture`.

Run it once for each new store format, and keep the earlier files.
"""

import shutil
import tempfile
from pathlib import Path

from fdflow.city.jobs import run_in_process
from fdflow.city.planner import plan_city
from fdflow.city.run.options import PlanOptions
from fdflow.scenario.load import load_scenario
from fdflow.store.run_store import FORMAT_VERSION
from fdflow.synthetic import generate_city
from fdflow.workflow.run_folder import LOCK_NAME, REPORT_NAME, claim_run


def main():
    target = Path(__file__).with_name(f"version-{FORMAT_VERSION}")
    with tempfile.TemporaryDirectory() as folder:
        run, options = Path(folder) / "run", PlanOptions()
        scenario = load_scenario(generate_city(Path(folder) / "city", 6))
        with claim_run(run, scenario, options) as claimed:
            claimed.update(host="example", pid=1, pid_namespace=None)
            store = claimed.store
            claimed.write_outputs(plan_city(scenario, store, run_in_process(store), options, claimed.on_progress))
        for name in (LOCK_NAME, REPORT_NAME):
            (run / name).unlink(missing_ok=True)
        print(shutil.make_archive(str(target), "zip", run))


if __name__ == "__main__":
    main()
