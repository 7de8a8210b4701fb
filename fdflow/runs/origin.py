"""Recovers the command that made a run from its store, so that the report can offer the next one."""

from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from fdflow.report.origin import Command, Origin
from fdflow.runs.request import SCENARIO, earlier_plan
from fdflow.scenario.file_names import is_absolute, public_name
from fdflow.scenario.model import Scenario
from fdflow.scenario.settings.keys import names_a_file
from fdflow.scenario.settings.presets import CATALOGUE_PRESETS
from fdflow.scenario.statement import read_statement, scenario_values
from fdflow.scenario.template import toml_value
from fdflow.store.run_store import STORE_NAME, RunStore


def origin_of(store: RunStore, scenario: Scenario) -> Origin:
    command, earlier = _command(store, scenario), earlier_plan(store)
    return Origin(command, public_name(earlier.run), earlier.plan) if earlier else Origin(command)


def _command(store: RunStore, scenario: Scenario) -> Command:
    if not scenario.settings.has_catalogue or not store.has(SCENARIO):
        return Command()
    statement = read_statement(store.read(SCENARIO), scenario_values(scenario), store.first_format)
    run, typed = store.url.removesuffix(f"/{STORE_NAME}"), statement.path
    names = _seen_together(typed or Command.scenario, run)
    incomplete = [public_name(name) for name in names[bool(statement.preset) :] if is_absolute(name)]
    incomplete += [Command.scenario] * (not typed)
    overrides = {}
    for key, value in _typed_values(scenario.settings.model_dump(exclude_unset=True), statement.overrides):
        overrides[key] = _typed(_without_folders(key, value, incomplete))
    preset = PurePosixPath(statement.preset).stem
    return Command(
        scenario=public_name(names[0]),
        run=public_name(names[1]),
        preset=preset * (preset in CATALOGUE_PRESETS) if statement.preset else None,
        overrides=tuple(overrides.items()),
        incomplete=tuple(incomplete),
    )


def _seen_together(scenario: str, run: str) -> list[str]:
    """From this command's folder, or else from the scenario's. One that lies in neither stays as it is."""

    def lies_in(folder: Path, path: str) -> bool:
        return "://" not in path and Path(path).resolve().is_relative_to(folder)

    paths, folders = (scenario, run), (Path.cwd(), Path(scenario).parent.resolve())
    folder = next((each for each in folders if all(lies_in(each, path) for path in paths)), Path.cwd())
    return [Path(path).resolve().relative_to(folder).as_posix() if lies_in(folder, path) else path for path in paths]


def _typed_values(values: Mapping[str, Any], keys: list[str]) -> Iterator[tuple[str, Any]]:
    """A table that was set as a whole comes key by key. A key that is gone was set to none."""
    for key in keys:
        value = _value_at(values, key)
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", inner) for name, inner in value.items())
        else:
            yield key, value


def _value_at(table: Any, key: str) -> Any:
    """The name of a product or a column may hold dots."""
    if not isinstance(table, dict) or key in table:
        return table[key] if isinstance(table, dict) else None
    found = (_value_at(table[name], key[len(name) + 1 :]) for name in table if key.startswith(f"{name}."))
    return next((value for value in found if value is not None), None)


def _without_folders(key: str, value: Any, incomplete: list[str]) -> Any:
    if isinstance(value, tuple | list) and names_a_file(key):
        return [_without_folders(key, each, incomplete) for each in value]
    if isinstance(value, str) and names_a_file(key) and is_absolute(value):
        incomplete.append(public_name(value))
        return public_name(value)
    return value


def _typed(value: Any) -> str:
    """A plain word needs no quotes after `--set`."""
    value = "none" if value is None else value
    is_plain = isinstance(value, str) and value[:1].isalpha() and value not in ("true", "false", "inf", "nan")
    return value if is_plain and value == value.strip() else toml_value(value)
