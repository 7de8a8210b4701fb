"""`fdflow schedule` as an operator runs it, with its own Prefect server."""

import itertools
import json
import os
import shutil
import signal
from contextlib import closing
from typing import NamedTuple

import pytest

from fdflow.runs.nightly_runs import scheduled_runs
from fdflow.store.status import is_dead, read_status
from fdflow.synthetic import generate_city
from tests.engine.towns import stored_round
from tests.servers import wait_for
from tests.workflow.commands import PATIENT_FDFLOW, Bench, sound_store, verified_plan

pytestmark = [pytest.mark.system, pytest.mark.timeout(1800)]

# Prefect calls a flow's hooks once the server has the state, and before it tells the runner that the run is over.
SLOW_TO_EXIT_FDFLOW = [
    *PATIENT_FDFLOW[:-1],
    "import time; from fdflow.workflow.nightly_flow import nightly_plan; "
    f"nightly_plan.on_completion(lambda flow, flow_run, state: time.sleep(3600)); {PATIENT_FDFLOW[-1]}",
]


class Night(NamedTuple):
    id: str
    is_from_schedule: bool
    message: str


class ScheduleBench(Bench):
    def schedule(self, *words, program=PATIENT_FDFLOW):
        options = ["--runs", "runs", "--workers", "1", "--port", "0", *words]
        env = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.folder / "ui")}
        return self.start("schedule", "city/scenario.toml", *options, env=env, program=program)

    def nights(self, state):
        return [
            Night(*row)
            for row in self.prefect(
                "select run.id, auto_scheduled, message from flow_run run join flow_run_state on state_id = "
                f"flow_run_state.id where deployment_id not null and state_type = '{state}' order by start_time"
            )
        ]

    def wait_for_nights(self, state, count):
        def have_come():
            assert self.commands[-1].process.poll() is None, self.commands[-1].wait().err
            assert not self.nights("FAILED")
            return len(self.nights(state)) >= count

        wait_for(have_come, f"{count} runs {state}", every_s=0.5)

    def hold_a_run(self):
        """Lets a run go as far as its first cluster, and gives its folder."""
        since = len(self.starts())
        self.sabotage({"clusters/*": "wait"})
        self.wait_for_job("clusters/*", since)
        return self.runs()[-1]

    def runs(self):
        return [self.folder / "runs" / name for name in reversed(scheduled_runs(str(self.folder / "runs")))]

    def run_of(self, night):
        (run,) = (self.folder / "runs").glob(f"*-{night.id[-8:]}")
        return run

    def artifacts(self, *flow_run_ids):
        return dict(self.prefect(f"select key, data from artifact where flow_run_id in {flow_run_ids!r}"))


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """A schedule that falls due faster than it plans, and gets Ctrl-C during a run once two have completed."""
    folder = tmp_path_factory.mktemp("schedule")
    generate_city(folder / "city", 12)
    with closing(ScheduleBench(folder, folder / "prefect")) as bench:
        bench.sabotage({"paths/*": "wait"})
        command = bench.schedule("--every", "4")
        bench.wait_for_job("paths/*")
        bench.wait_for_nights("CANCELLED", 1)
        bench.schedule()
        with closing(bench.commands.pop()) as rival:
            bench.rival = rival.wait()
        bench.sabotage({})
        bench.wait_for_nights("COMPLETED", 2)
        bench.hold_a_run()
        os.killpg(command.process.pid, signal.SIGINT)
        bench.stopped = command.wait()
    return bench


def changes_of(run):
    return json.loads((run / "changes.json").read_text())


def started_from(run):
    return stored_round(sound_store(run), 0).summary.stage


def test_scheduled_runs_fire_and_complete_in_folders_of_their_own(week):
    nights = week.nights("COMPLETED")
    assert all(night.is_from_schedule for night in nights)
    assert [week.run_of(night) for night in nights] == week.runs()[:-1]
    for night in nights:
        assert json.loads(verified_plan(week.run_of(night)))["unserved"] == []
        assert night.message.startswith(week.run_of(night).name)
    assert nights[0].message in week.stopped.out


def test_runs_never_overlap(week):
    for earlier, later in itertools.pairwise(map(read_status, week.runs())):
        assert earlier.finished_at <= later.started_at


def test_a_second_schedule_on_the_same_folder_is_refused(week):
    assert (week.rival.code, "another run is using it" in week.rival.err) == (1, True)


def test_a_later_run_reuses_the_channels_and_the_plan_and_is_no_dearer(week):
    first, second, *_ = week.runs()
    assert [name for name, _ in week.starts() if name.startswith("paths/")] == sound_store(second).names("paths")
    assert (started_from(first), started_from(second)) == ("clusters", "previous")
    assert read_status(second).cost <= read_status(first).cost


def test_each_run_reports_what_it_changed(week):
    first, second, *_ = week.runs()
    assert (changes_of(first)["previous"], len(changes_of(first)["added"])) == (None, read_status(first).links)
    changes = changes_of(second)
    assert changes["previous"] == first.name
    assert changes["n_kept"] + len(changes["removed"]) == read_status(first).links
    assert changes["n_kept"] + len(changes["added"]) == read_status(second).links
    assert changes["cost_change"] == pytest.approx(read_status(second).cost - read_status(first).cost)


def test_each_run_publishes_its_artifacts(week):
    for night in week.nights("COMPLETED"):
        artifacts = week.artifacts(night.id, read_status(week.run_of(night)).flow_run_id)
        assert artifacts.keys() == {"changes", "cluster-table", "cost-breakdown", "map", "progress"}
    assert "Changes since" in artifacts["changes"]


def test_ctrl_c_ends_the_run_that_is_going_and_leaves_nothing_running(week):
    assert week.stopped.code == 0, week.stopped.err
    status = read_status(week.runs()[-1])
    assert status.state == "interrupted" or is_dead(status), "a run that is slow to stop is killed"
    assert not week.open_in_prefect()


def test_a_run_that_has_completed_keeps_its_state_if_the_schedule_stops_before_its_process(week, tmp_path):
    for name in ("city", "prefect"):
        shutil.copytree(week.folder / name, tmp_path / name)
    with closing(ScheduleBench(tmp_path, tmp_path / "prefect")) as bench:
        n_completed = len(bench.nights("COMPLETED"))
        command = bench.schedule("--now", "--cron", "0 0 29 2 *", program=SLOW_TO_EXIT_FDFLOW)
        bench.wait_for_nights("COMPLETED", n_completed + 1)
        completed = bench.nights("COMPLETED")
        command.process.terminate()
        assert command.wait().code == 0, command.err
        assert bench.nights("COMPLETED") == completed


def test_after_a_power_cut_the_schedule_goes_on_from_the_last_good_plan_with_the_new_settings(week, tmp_path):
    for name in ("city", "prefect", "runs"):
        shutil.copytree(week.folder / name, tmp_path / name)
    with closing(ScheduleBench(tmp_path, tmp_path / "prefect")) as bench:
        good, n_completed = bench.runs()[-2], len(bench.nights("COMPLETED"))
        killed = bench.schedule("--every", "4")
        bench.hold_a_run()
        killed.close()
        assert bench.open_in_prefect()
        assert bench.nights("SCHEDULED"), "these are overdue at the next start, and have the old settings"

        bench.sabotage({})
        command = bench.schedule("--every", "4", "--set", "cost.link=1000")
        bench.wait_for_nights("COMPLETED", n_completed + 1)
        command.process.terminate()
        assert command.wait().code == 0, command.err
        run = bench.run_of(bench.nights("COMPLETED")[n_completed])
        assert (changes_of(run)["previous"], started_from(run)) == (good.name, "previous")
        assert changes_of(run)["cost_change"] > 0
        assert not bench.open_in_prefect()
