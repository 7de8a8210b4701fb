"""What run.json says of a run's command and its core time."""

import shlex
import time

import pytest

from fdflow.cli.main import main
from fdflow.engine.options import PlanOptions, Progress
from fdflow.runs.command import carrying_out, resume_command
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.load import load_scenario
from fdflow.store.status import read_status
from fdflow.synthetic import generate_city


@pytest.fixture
def scenario(tmp_path):
    return load_scenario(generate_city(tmp_path / "town", 6, 0))


@pytest.mark.parametrize("overwrite", ["--overwrite", "--overw"])
def test_the_recorded_command_keeps_the_work_of_a_run_that_was_begun_with_overwrite(
    tmp_path, scenario, monkeypatch, overwrite
):
    stores = []

    def stopped(source, run, overrides, *, overwrite, **files):
        with claim_run(run, scenario, PlanOptions(), overwrite=overwrite) as claimed:
            stores.append(claimed.store.id)
            raise KeyboardInterrupt

    monkeypatch.setattr("fdflow.runs.in_process.retune_run", stopped)
    monkeypatch.chdir(tmp_path)
    main(["retune", "earlier", overwrite, "--out", "my run"])
    status = read_status("my run")
    words = shlex.split(status.resume_command)
    assert words == ["cd", str(tmp_path), "&&", "fdflow", "retune", "earlier", "--out", "my run"]
    main(words[4:])
    assert stores == [status.store] * 2


def test_no_command_is_recorded_outside_one_or_for_a_name_that_is_no_text():
    assert resume_command() is None
    with carrying_out(["plan", "\udce9.toml"]):
        assert resume_command() is None


@pytest.mark.parametrize("workers", [1, 4])
def test_core_time_is_workers_times_wall_time_from_the_start_of_each_attempt(tmp_path, scenario, workers):
    wall_s = 0.0
    for _ in range(2):
        options = PlanOptions(started_at=time.time() - 58)  # spent on reading the inputs
        with pytest.raises(KeyboardInterrupt), claim_run(tmp_path / "run", scenario, options) as claimed:
            claimed.update(workers=workers)
            claimed.on_progress(Progress("channels", 0.1))
            raise KeyboardInterrupt
        status = read_status(tmp_path / "run")
        wall_s += status.heartbeat_at - status.started_at
        assert status.core_seconds == pytest.approx(workers * wall_s)
