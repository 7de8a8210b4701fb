"""From the keys and values that a user typed to `Settings`, with every fault explained."""

import copy
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.settings import KEYS, Settings


def known_keys() -> dict[str, Any]:
    """Every key, such as "cost.link", with its default. `input.sites` has none."""
    return {key: spec.default for key, spec in KEYS.items()}


def validate_settings(
    document: Mapping[str, Any], overrides: Mapping[str, object], origin: str, findings: Findings
) -> Settings | None:
    """Faults go to `findings`. Keys at fault fall back on their defaults, so that the files can be checked too."""
    keys = known_keys()
    values: dict[str, object] = {}
    origins = {}
    for source, given in ((origin, _flatten(document)), ("--set", overrides)):
        for key, value in given.items():
            section, _, rest = key.partition(".")
            name, _, text = rest.partition(".")
            if text and isinstance(keys.get(table := f"{section}.{name}"), dict):  # such as values.role.Hub
                earlier = values.get(table)
                values[table] = (earlier if isinstance(earlier, dict) else {}) | {text.strip("\"'"): value}
                origins[table] = source
            elif key in keys:
                values[key] = value.item() if isinstance(value, np.generic) else copy.copy(value)
                origins[key] = source
            else:
                findings.fault(f"{source}: unknown key {shown(key)}: {_suggestion(key, list(keys))}")
    while True:
        try:
            return Settings.model_validate(_nest(values))
        except ValidationError as error:
            faulty = {".".join(map(str, detail["loc"][:2])): detail for detail in error.errors()}
        for key, detail in faulty.items():
            findings.fault(f"{origins.get(key, origin)}: {_explain(key, detail)}")
        if not faulty.keys() <= values.keys() - {"input.sites"}:
            return None
        values = {key: value for key, value in values.items() if key not in faulty}


def _flatten(document: Mapping[str, Any]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in document.items():
        flat |= {f"{name}.{key}": inner for key, inner in value.items()} if isinstance(value, dict) else {name: value}
    return flat


def _nest(values: Mapping[str, object]) -> dict[str, Any]:
    document: dict[str, Any] = {"input": {}}
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        (document.setdefault(section, {}) if section else document)[name] = value
    return document


def _suggestion(key: str, keys: list[str]) -> str:
    """The nearest key: a slip of one letter, the same name in another section, one that adds a unit, or the likest."""
    key = key.lower()[:100]
    section, _, name = key.rpartition(".")
    if siblings := [known for known in keys if known.startswith(f"{key}.")]:
        return f"that is a section; write [{key}] and set one of its keys, such as {siblings[0]}"
    namesakes = [known for known in keys if known.rpartition(".")[2] == name]
    extended = [known for known in keys if known.startswith(f"{key}_")]
    by_name = {known.rpartition(".")[2]: known for known in keys if known.startswith(f"{section}." if section else "")}
    similar = [by_name[match] for match in get_close_matches(name, by_name, n=1)]
    slips = [by_name[match] for match in get_close_matches(name, by_name, n=1, cutoff=0.9)]
    nearest = get_close_matches(key, slips or namesakes or extended or similar or keys, n=1, cutoff=0)
    return f"did you mean {nearest[0]}?"


def _explain(key: str, detail: ErrorDetails) -> str:
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if detail["type"] == "missing":
        return f'{key} is missing: add sites = "sites.csv" under [input]'
    return f"{key} cannot be {shown(detail['input'])}: {reason}" if key else reason
