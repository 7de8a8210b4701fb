import json

import pytest

from fdflow.engine.options import PlanOptions
from fdflow.models.choice import tabulate
from fdflow.report.picture import map_png
from fdflow.runs import report_job as job
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import plan_city
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.load import load_scenario
from fdflow.synthetic import generate_city

LARGE = job.PARAMS.least_sites


@pytest.fixture
def planned(tmp_path):
    scenario = load_scenario(generate_city(tmp_path / "town", 12), {"propagation.reflections": 0})
    options = PlanOptions(effort=0.1)
    with claim_run(tmp_path / "run", scenario, options) as claimed:
        record = plan_city(scenario, claimed.store, run_in_process(claimed.store), options, claimed.on_progress)
        yield claimed, record


def test_a_large_citys_report_and_map_come_from_one_job_that_is_never_repeated(planned, tmp_path):
    claimed, record = planned
    assert job.drawn_by_a_worker(claimed.store, pytest.fail, LARGE - 1) is None
    drawn = job.drawn_by_a_worker(claimed.store, run_in_process(claimed.store), LARGE)
    assert drawn.map_png == map_png(tabulate(record))
    assert job.drawn_by_a_worker(claimed.store, pytest.fail, LARGE).html == drawn.html
    claimed.write_outputs(record, drawn)
    assert (tmp_path / "run/report.html").read_bytes() == drawn.html
    assert json.dumps(record.scenario.sites.ids[-1]).encode() in drawn.html


def test_the_command_draws_the_report_if_the_job_commits_nothing(planned, tmp_path):
    claimed, record = planned
    drawn = job.drawn_by_a_worker(claimed.store, lambda jobs: None, LARGE)
    assert drawn is None
    claimed.write_outputs(record, drawn)
    assert "<html" in (tmp_path / "run/report.html").read_text()
