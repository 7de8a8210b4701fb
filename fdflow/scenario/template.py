"""A commented scenario file around a user's own files."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic.fields import FieldInfo

from fdflow.core.errors import InputError
from fdflow.scenario.checks.summary import neighbour_distances_m
from fdflow.scenario.findings import Findings, Reading
from fdflow.scenario.load import read_inputs
from fdflow.scenario.model import Sites
from fdflow.scenario.reading.files import locate, split_part
from fdflow.scenario.reading.schema import spelling
from fdflow.scenario.settings.applicability import why_refused
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import KEYS, Settings
from fdflow.scenario.settings.presets import PRESETS, TYPICAL_NOTES
from fdflow.scenario.settings.validation import validate_settings

INTRODUCTION = """\
# An fdflow scenario. Files are named relative to this one.
# A line that starts with # shows a default, or an example of something that is off. Remove the # to change it.
"""
CATALOGUE_INTRODUCTION = """\
# The catalogue: the plan buys whole links from these radios. Delete a table to do without it, or copy one to add yours.
# In the sites file, the columns fibre_cost, site_cost and survive_share let it choose fibre and relays too."""

_MOST_READINGS = 60  # under one key; a column with more values is not one of roles


def toml_value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps("none" if value is None else value, ensure_ascii=False).replace("\x7f", "\\u007f")


def render_scenario(values: Mapping[str, object], readings: Mapping[str, Mapping[str, Reading]] | None = None) -> str:
    """Every key with a note. Those that are not in `values` are commented out. `readings` are those of `Findings`."""
    lines = [INTRODUCTION]
    current, has_catalogue = "", any(key.startswith("radios.") for key in values)
    for key, spec in KEYS.items():
        if why_refused(key, has_catalogue):
            continue
        section, _, name = key.rpartition(".")
        if isinstance(spec.default, dict):
            stated = values.get(key)
            entries = _meanings(stated if isinstance(stated, dict) else {}, (readings or {}).get(key, {}))
            examples = [f"# {_entry(*example)}" for example in (spec.examples or [{}])[0].items()]
            lines += ["", f"{f'[{key}]':<39}  # {spec.description}", *(entries or examples)]
            continue
        if section != current:
            lines += ["", f"[{(current := section)}]"]
        lines.append(_setting(name, spec, values, key))
    return "\n".join([*lines, *_catalogue(values)]) + "\n"


def _setting(name: str, spec: FieldInfo, values: Mapping[str, object], key: str) -> str:
    setting = f"{name} = {toml_value(values.get(key, spec.examples[0] if spec.examples else spec.default))}"
    return f"{setting if key in values else f'# {setting}':<39}  # {spec.description}"


def _catalogue(values: Mapping[str, object]) -> list[str]:
    tables = dict.fromkeys(key.rpartition(".")[0] for key in values if key.partition(".")[0] in ENTRIES)
    lines = ["", CATALOGUE_INTRODUCTION] if tables else []
    for table in tables:
        section, _, name = table.partition(".")
        lines += ["", f"# {TYPICAL_NOTES[table]}"] if table in TYPICAL_NOTES else [""]
        lines.append(f"[{section}.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else toml_value(name)}]")
        lines += [_setting(key, spec, values, f"{table}.{key}") for key, spec in ENTRIES[section].model_fields.items()]
    return lines


def _entry_values(settings: Settings) -> dict[str, object]:
    """The stated keys of each band and radio, however they were spelt."""
    return {
        f"{section}.{name}.{key}": value
        for section in ENTRIES
        for name, entry in getattr(settings, section).items()
        for key, value in entry.model_dump(exclude_unset=True).items()
    }


def _entry(text: str, meaning: object) -> str:
    return f"{toml_value(text)} = {toml_value(meaning)}"


def _meanings(stated: Mapping[str, object], readings: Mapping[str, Reading]) -> list[str]:
    """A guess stays a comment, so that its warning stays too until someone has looked at it."""
    lines = {spelling(text): _entry(text, meaning) for text, meaning in stated.items()}
    for text, (meaning, is_sure) in sorted(readings.items(), key=lambda item: item[1].is_sure)[:_MOST_READINGS]:
        guess = f"{f'# {_entry(text, meaning)}':<39}  # a guess: correct it, and remove the #"
        if text.isprintable():
            lines.setdefault(spelling(text), _entry(text, meaning) if is_sure else guess)
    return list(lines.values())


def write_scenario(
    path: Path, files: Mapping[str, str | Sequence[str]], preset: str | None, overrides: Mapping[str, object]
) -> None:
    """`files` maps keys to names as typed in the working folder. Never replaces a file."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Choose another name with --out")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another place with --out")
    values: dict[str, object] = {"name": _name_after(str(files["input.sites"]))}
    for key, names in files.items():
        seen = [_as_seen_from(path, name) for name in ([names] if isinstance(names, str) else names)]
        values[key] = seen[0] if len(seen) == 1 else seen
    values |= (PRESETS[preset] if preset else {}) | dict(overrides)
    findings = Findings()
    settings = validate_settings({}, values, str(path), findings)
    findings.raise_faults()
    assert settings is not None
    values = {key: value for key, value in values.items() if key in KEYS} | _entry_values(settings)
    values |= {
        f"{section}.{key}": value for section in ("columns", "values") for key, value in getattr(settings, section)
    }
    with suppress(InputError):  # `fdflow check` says why, and the remedy may be a key in this very file
        sites = read_inputs(str(path), settings, findings).sites
        if "links.max_length_m" not in overrides and (reach_m := _fitting_reach_m(sites, settings)):
            values["links.max_length_m"] = reach_m
        if "rules.survive" not in overrides and settings.rules.survive and sites.may_be_root.sum() == 1:
            values["rules.survive"] = "link"  # nothing survives the loss of the only root
    if theirs := findings.other_currency:
        raise InputError(
            f"{files['input.sites']}: its prices are in {theirs}, but those of the radios are in "
            f"{settings.cost.currency}, and nothing is converted. Add --set cost.currency={theirs} and then correct "
            f"the radios' prices in {path}, or give the sites' prices in {settings.cost.currency}"
        )
    try:
        content = render_scenario(values, findings.readings).encode()
        with path.open("xb") as file:
            file.write(content)
    except (FileExistsError, PermissionError, UnicodeError) as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another name with --out") from None


def _name_after(sites: str) -> str:
    path = Path(sites).absolute()
    return (path.parent.name if path.stem.lower() == "sites" else path.stem) or "city"


def _as_seen_from(scenario: Path, name: str) -> str:
    if "://" in name:
        return name
    if not Path(split_part(locate(".", name))[0]).exists():
        raise InputError(f"{name}: no such file. Check the name")
    if Path(name).is_absolute() and not Path(name).is_relative_to(scenario.parent.resolve()):
        return Path(name).as_posix()
    return Path(os.path.relpath(name, scenario.parent.resolve())).as_posix()


def _fitting_reach_m(sites: Sites, settings: Settings) -> float | None:
    """A length that gives nine sites in ten three neighbours, or six where each needs two paths; None if it has."""
    needed_m = float(np.quantile(neighbour_distances_m(sites, 6 if settings.rules.survive else 3), 0.9))
    return 100.0 * math.ceil(needed_m / 100) if settings.links.max_length_m < needed_m < math.inf else None
