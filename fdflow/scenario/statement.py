"""What a user stated of a scenario, as against what fdflow's defaults and presets filled in.

A stored run keeps its scenario. A later command is for that run if the two agree on every key that either stated.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.scenario.dataset import earlier_values, scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.links.length_limit import with_unstated_length
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import READING_SECTIONS, apply_overrides
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import names_a_file
from fdflow.scenario.shipped import ShippedPath

_STATEMENT = "statement"  # an attribute of a stored scenario, from store format 5 on
_HASH = "sha256:"


@dataclass(frozen=True)
class Statement:
    keys: list[str]  # all that the scenario file and the overrides set
    overrides: list[str]  # as they were typed, so each may stand for a whole table or for one entry in a key's table
    preset: str = ""  # the name of a `ShippedPath`
    is_as_read: bool = False  # and not a `Scenario` that a program may have edited, which its files do not vouch for
    path: str = ""  # of the scenario file, as it was typed

    @classmethod
    def of(cls, scenario: Scenario, path: str | Path | None = None, overrides: Iterable[str] = ()) -> "Statement":
        """Give the `path` if the scenario has just been read from there."""
        preset = path.name if isinstance(path, ShippedPath) else ""
        typed = [key.replace('"', "").replace("'", "") for key in overrides]
        keys = list(scenario_values(scenario, only_set=True))
        return cls(keys, typed, preset, is_as_read=path is not None, path=str(path or ""))

    def states(self, key: str, preset: str = "") -> bool:
        """Beside a run of the same `preset`, only the overrides count."""
        if any(f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.") for name in self.overrides):
            return True
        return key in self.keys and not (preset and preset == self.preset)


class Comparison(NamedTuple):
    """Each list is of phrases such as "cost.link was 20.0 and is now 35.0"."""

    stored: Scenario
    differences: list[str]  # in what was stated: with any, the command is for another scenario
    new_defaults: list[str]  # in what fdflow filled in


def scenario_values(scenario: Scenario, only_set: bool = False) -> dict[str, Any]:
    """Each key's value as JSON has it. A file counts by its hash, so that it does not matter where it lies."""
    values: dict[str, Any] = {}
    for section, table in json.loads(scenario.settings.model_dump_json(exclude_unset=only_set)).items():
        if section in ENTRIES:
            values |= {f"{section}.{name}.{key}": value for name in table for key, value in table[name].items()}
        elif isinstance(table, dict):
            values |= {f"{section}.{key}": value for key, value in table.items()}
        else:
            values[section] = table
    hashes = {key: _HASH + digest[:16] for key, digest in scenario.input_hashes.items()}
    return {key: value for key, value in values.items() if not names_a_file(key)} | hashes


def stated_dataset(scenario: Scenario, statement: Statement) -> xr.Dataset:
    return scenario_to_dataset(scenario).assign_attrs({_STATEMENT: asdict(statement)})


def scenario_as_stated(stored: xr.Dataset) -> Scenario:
    """For a study: a length limit that the user did not state follows the radios of each point."""
    scenario = scenario_from_dataset(stored)
    is_stated = _STATEMENT not in stored.attrs or "links.max_length_m" in stored.attrs[_STATEMENT]["keys"]
    return scenario if is_stated else with_unstated_length(scenario)


def read_statement(stored: xr.Dataset, values: Mapping[str, Any], store_format: int, preset: str = "") -> Statement:
    """Before format 5 none was stored. But a value that was not the default, or the `preset`'s, was surely stated."""
    if _STATEMENT in stored.attrs:
        return Statement(**stored.attrs[_STATEMENT])
    defaults = earlier_values(store_format)
    unstated = {key: defaults.get(_of_any_entry(key)) for key in values} | earlier_values(store_format, preset)
    return Statement([key for key, value in unstated.items() if values.get(key) != value], [])


def _of_any_entry(key: str) -> str:
    section = key.partition(".")[0]
    return f"{section}.*.{key.rpartition('.')[2]}" if section in ENTRIES else key


def compare(stored: xr.Dataset, store_format: int, scenario: Scenario, statement: Statement) -> Comparison:
    """`store_format` is the one in which the store was begun."""
    kept = scenario_from_dataset(stored)
    then, now = scenario_values(kept), scenario_values(scenario)
    earlier = read_statement(stored, then, store_format, statement.preset)
    shared_preset = earlier.preset if _STATEMENT in stored.attrs else statement.preset
    changed = [key for key in then | now if then.get(key) != now.get(key)]
    stated = [key for key in changed if earlier.states(key, statement.preset) or statement.states(key, shared_preset)]
    unstated = [key for key in changed if key not in stated]

    def phrases(keys: Iterable[str]) -> list[str]:
        return [f"{key} was {_shown(then.get(key))} and is now {_shown(now.get(key))}" for key in keys]

    if settings := [key for key in stated if key not in kept.input_hashes and key not in scenario.input_hashes]:
        return Comparison(kept, phrases(settings), [])
    if _has_same_content(kept, scenario, {key: then.get(key) for key in unstated}):  # a file may be saved anew
        return Comparison(kept, [], phrases(unstated))
    if stated or not statement.is_as_read:
        return Comparison(kept, phrases(stated) or ["the scenario differs"], [])
    return Comparison(kept, [], phrases(unstated) or ["the same files are now read differently"])


def _has_same_content(kept: Scenario, scenario: Scenario, kept_values: Mapping[str, Any]) -> bool:
    """Keys that say how to read the files have had their effect, which the fingerprint of what was read shows."""
    changeable = {key: value for key, value in kept_values.items() if key.partition(".")[0] not in READING_SECTIONS}
    try:
        scenario = apply_overrides(scenario, changeable) if changeable else scenario
    except InputError:
        return False
    as_read = {section: getattr(kept.settings, section) for section in READING_SECTIONS}
    scenario = replace(scenario, settings=scenario.settings.model_copy(update=as_read))
    return scenario_fingerprint(scenario) == scenario_fingerprint(kept)


def _shown(value: object) -> str:
    return "not set" if value is None else str(value) if str(value).startswith(_HASH) else json.dumps(value)
