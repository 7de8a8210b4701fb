"""The parts of a scheduled run that need no server."""

import shutil
from uuid import uuid4

import pytest

from fdflow.cli.main import main
from fdflow.engine.options import PlanOptions
from fdflow.report.changes import PlanChanges
from fdflow.runs.in_process import plan_here
from fdflow.runs.nightly_runs import MOST_LISTED, changes_markdown, last_good_run, name_for_flow_run
from fdflow.scenario.load import load_scenario
from fdflow.synthetic import generate_city

NIGHTS = [f"2026-01-0{day}T020000Z-0000000{day}" for day in range(1, 6)]


def test_a_flow_run_that_is_started_again_gets_the_folder_that_it_had(tmp_path):
    flow_run_id = uuid4()
    earlier = tmp_path / f"2026-01-01T020000Z-{flow_run_id.hex[-8:]}"
    earlier.mkdir()
    assert name_for_flow_run(str(tmp_path), flow_run_id) == earlier.name
    assert name_for_flow_run(str(tmp_path), uuid4()) > earlier.name


def test_the_last_good_run_is_neither_damaged_nor_empty_nor_later_nor_someone_elses(tmp_path):
    good, damaged, empty, current, later = NIGHTS
    plan_here(load_scenario(generate_city(tmp_path / "city", 4)), PlanOptions(), tmp_path / good)
    for name in (damaged, current, later, "2026-01-03 by hand"):
        shutil.copytree(tmp_path / good, tmp_path / name)
    shutil.rmtree(tmp_path / damaged / "store.zarr/plan")
    (tmp_path / empty).mkdir()
    skipped = []
    assert last_good_run(str(tmp_path), current, skipped.append).name == good
    assert [text.partition(":")[0] for text in skipped] == [f"Passing over {empty}", f"Passing over {damaged}"]
    assert last_good_run(str(tmp_path), good, skipped.append) is None


def test_a_long_list_of_changes_is_cut_and_names_are_not_read_as_markdown():
    added = tuple((f"[site]({number})", "<root>") for number in range(MOST_LISTED + 3))
    text = changes_markdown(PlanChanges(added, (), 0, 0.0, 1.0, (), ()), None)
    assert "and 3 more, in changes.json" in text
    assert not set("<[") & set(text)
    assert "Links removed" not in text


@pytest.mark.parametrize("words", [["--every", "0"], ["--every", "nan"], ["--timezone", "Mars/Olympus"]])
def test_a_schedule_that_cannot_be_kept_is_refused(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["schedule", "scenario.toml", "--runs", "runs", *words])
    assert f"argument {words[0]}: give" in capsys.readouterr().err
