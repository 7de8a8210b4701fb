"""What a report tells of the command and the files behind its run."""

import pytest

from fdflow.report.origin import Command
from fdflow.runs.origin import origin_of
from fdflow.runs.request import SCENARIO
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import parse_overrides
from fdflow.scenario.shipped import ShippedPath
from fdflow.scenario.statement import Statement, stated_dataset
from fdflow.store.run_store import RunStore
from tests.report.equipment_records import write_town


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("private/town", "here/town"):
        (tmp_path / name).mkdir(parents=True)
        write_town(tmp_path / name)
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path


def command_of(path, run, overrides=None, typed=None):
    scenario, store = load_scenario(path, overrides), RunStore.create(f"{run}/store.zarr")
    store.commit(SCENARIO, stated_dataset(scenario, Statement.of(scenario, typed or path, overrides or {})))
    return origin_of(store, scenario).command


@pytest.mark.parametrize(
    ("path", "run", "expected"),
    [
        ("town/scenario.toml", "runs/a", Command("town/scenario.toml", "runs/a", incomplete=())),
        ("{}/here/town/scenario.toml", "{}/here/a", Command("town/scenario.toml", "a", incomplete=())),
        ("{}/private/town/scenario.toml", "{}/private/town/a", Command("scenario.toml", "a", incomplete=())),
        ("{}/private/town/scenario.toml", "a", Command("scenario.toml", "a", incomplete=("scenario.toml",))),
        ("town/scenario.toml", "{}/private/a", Command("town/scenario.toml", "a", incomplete=("a",))),
    ],
)
def test_the_command_holds_no_absolute_path_and_says_what_it_left_out(home, path, run, expected):
    assert command_of(path.format(home), run.format(home)) == expected


def test_a_demo_is_named_by_its_preset(home):
    command = command_of("town/scenario.toml", "a", typed=ShippedPath.named("munich/operator.toml"))
    assert (command.preset, command.run, command.incomplete) == ("operator", "a", ())


def test_the_runs_own_settings_are_repeated_so_that_they_read_alike(home):
    overrides = {
        "cost.budget": [4000, 3000],
        "cost.currency": "true",
        "name": "St. Mary's",
        "rules.survive": "none",
        "radios.beam": "none",
        "radios.dish": {"price": 350},
        "input.sites": str(home / "private/town/sites.csv"),
    }
    command = command_of("town/scenario.toml", "a", overrides)
    again = parse_overrides(["=".join(pair) for pair in command.overrides])
    assert command.incomplete == ("sites.csv",)
    expected = load_scenario("town/scenario.toml", overrides | {"input.sites": "sites.csv"}).settings
    assert load_scenario("town/scenario.toml", again).settings == expected


def test_a_warning_names_its_file_without_the_folder(home):
    (home / "private/town/never.csv").write_text("from,to\n")
    (home / "private/also.csv").write_text("from,to\n")
    overrides = {"input.forbidden_links": "never.csv", "input.required_links": str(home / "private/also.csv")}
    warnings = [each.message for each in load_scenario(home / "private/town/scenario.toml", overrides).warnings]
    assert {"never.csv", "also.csv"} <= {message.partition(":")[0] for message in warnings}
    assert not any("private" in message for message in warnings)
