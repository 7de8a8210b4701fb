"""A commented scenario file around a user's own files."""

import json
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic.fields import FieldInfo

from fdflow.core.errors import InputError
from fdflow.scenario.checks.open_ground import NO_OBSTACLES, lacks_obstacles
from fdflow.scenario.findings import Findings, Reading
from fdflow.scenario.load import read_inputs
from fdflow.scenario.model import Scenario, Sites
from fdflow.scenario.reading.files import locate, split_part
from fdflow.scenario.reading.schema import spelling
from fdflow.scenario.settings.applicability import why_refused
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import KEYS, Settings
from fdflow.scenario.settings.presets import preset_keys, table_notes
from fdflow.scenario.settings.validation import validate_settings
from fdflow.scenario.weather import scenario_climate

INTRODUCTION = """\
# An fdflow scenario. Files are named relative to this one.
# A line that starts with # shows a default, or an example of something that is off. Remove the # to change it.
"""
CATALOGUE_INTRODUCTION = """\
# The catalogue: the plan buys from these products. Delete a table to do without it, or copy one to add yours.
# The sites file may add the columns fibre_cost, site_cost, relay_cost, can_relay, max_radios, survive_share,
# value and max_height_m."""

_MOST_READINGS = 60  # under one key; a column with more values is not one of roles


class Notes(NamedTuple):
    """What a scenario file says besides its keys."""

    readings: Mapping[str, Mapping[str, Reading]] = {}  # those of `Findings`
    derived: Mapping[str, object] = {}  # by key, what a default that follows the sites and radios comes to
    tables: Mapping[str, str] = {}  # a comment above a table, by a name such as "input" or "bands.5ghz"


class Written(NamedTuple):
    settings: Settings
    scenario: Scenario | None  # None if its files are at fault


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items() if item is not None)} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps("none" if value is None else value, ensure_ascii=False).replace("\x7f", "\\u007f")


def render_scenario(values: Mapping[str, object], notes: Notes | None = None) -> str:
    """Every key with a note. Those that are not in `values` are commented out."""
    lines, notes = [INTRODUCTION], notes or Notes()
    current, has_catalogue = "", any(key.partition(".")[0] in ENTRIES for key in values)
    for key, spec in KEYS.items():
        if why_refused(key, has_catalogue):
            continue
        section, _, name = key.rpartition(".")
        if isinstance(spec.default, dict):
            stated = values.get(key)
            readings = notes.readings.get(key, {})
            if not has_catalogue:  # in the paper's model every site relays
                readings = {text: _as_site(reading) for text, reading in readings.items()}
            entries = _meanings(stated if isinstance(stated, dict) else {}, readings)
            examples = [f"# {_entry(*example)}" for example in (spec.examples or [{}])[0].items()]
            lines += ["", f"{f'[{key}]':<39}  # {spec.description}", *(entries or examples)]
            continue
        if section != current:
            lines += ["", *_comment(notes.tables.get(section, "")), f"[{(current := section)}]"]
        lines.append(_setting(name, spec, key in values, {**notes.derived, **values}.get(key)))
    return "\n".join([*lines, *_catalogue(values, notes)]) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, 118, break_on_hyphens=False)]


def _setting(name: str, spec: FieldInfo, is_stated: bool, value: object) -> str:
    if not is_stated:
        shown = (spec.examples[0] if spec.examples else spec.default) if value is None else value
        return f"{f'# {name} = {toml_value(shown)}':<39}  # {spec.description}"
    if isinstance(value, tuple | list) and any(isinstance(item, dict) for item in value):
        return "\n".join(
            [f"{f'{name} = [':<39}  # {spec.description}", *(f"    {toml_value(item)}," for item in value), "]"]
        )
    return f"{f'{name} = {toml_value(value)}':<39}  # {spec.description}"


def _catalogue(values: Mapping[str, object], notes: Notes) -> list[str]:
    tables = dict.fromkeys(key.rpartition(".")[0] for key in values if key.partition(".")[0] in ENTRIES)
    lines = ["", CATALOGUE_INTRODUCTION, *_comment(notes.tables.get("bands", ""))] if tables else []
    for table in tables:
        section, _, name = table.partition(".")
        lines += ["", *_comment(notes.tables.get(table, ""))]
        lines.append(f"[{section}.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else toml_value(name)}]")
        for key, spec in ENTRIES[section].model_fields.items():
            if key not in _ruled_out(values, table):
                lines.append(_setting(key, spec, f"{table}.{key}" in values, values.get(f"{table}.{key}")))
    return lines


def _ruled_out(values: Mapping[str, object], table: str) -> tuple[str, ...]:
    """The keys that a table would refuse, or not use, beside those that it has."""
    return (
        "width_mhz" if values.get(f"{table}.blocks") else "blocks",
        "phase_share" if values.get(f"{table}.duplexing") == "fdd" else "duplex_spacing_mhz",
        *["vertical_beamwidth_deg"] * bool(values.get(f"{table}.steered")),
    )


def _entry_values(settings: Settings) -> dict[str, object]:
    """The stated keys of each band and product, however they were spelt."""
    return {
        f"{section}.{name}.{key}": value
        for section in ENTRIES
        for name, entry in getattr(settings, section).items()
        for key, value in entry.model_dump(exclude_unset=True).items()
    }


def _entry(text: str, meaning: object) -> str:
    return f"{toml_value(text)} = {toml_value(meaning)}"


def _as_site(reading: Reading) -> Reading:
    return reading._replace(meaning="site") if reading.meaning == "leaf" else reading


def _meanings(stated: Mapping[str, object], readings: Mapping[str, Reading]) -> list[str]:
    """A guess stays a comment, so that its warning stays too until someone has looked at it."""
    lines = {spelling(text): _entry(text, meaning) for text, meaning in stated.items()}
    for text, (meaning, is_sure) in sorted(readings.items(), key=lambda item: item[1].is_sure)[:_MOST_READINGS]:
        guess = f"{f'# {_entry(text, meaning)}':<39}  # a guess: correct it, and remove the #"
        if text.isprintable():
            lines.setdefault(spelling(text), _entry(text, meaning) if is_sure else guess)
    return list(lines.values())


def write_scenario(
    path: Path,
    files: Mapping[str, str | Sequence[str]],
    preset: str,
    region: str | None,
    overrides: Mapping[str, object],
) -> Written:
    """`files` maps keys to names as typed in the working folder. Never replaces a file."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Choose another name with --out")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another place with --out")
    values: dict[str, object] = {"name": _name_after(str(files["input.sites"]))}
    for key, names in files.items():
        seen = [_as_seen_from(path, name) for name in ([names] if isinstance(names, str) else names)]
        values[key] = seen[0] if len(seen) == 1 else seen
    values |= preset_keys(preset, region) | dict(overrides)
    findings = Findings()
    settings = validate_settings({}, values, str(path), findings)
    findings.raise_faults()
    assert settings is not None
    values = {key: value for key, value in values.items() if key in KEYS} | _entry_values(settings)
    values |= {
        f"{section}.{key}": value for section in ("columns", "values") for key, value in getattr(settings, section)
    }
    scenario, derived = None, {}
    with suppress(InputError):  # `fdflow check` says why, and the remedy may be a key in this very file
        scenario = read_inputs(str(path), settings, findings)
        derived["links.max_length_m"] = scenario.settings.links.max_length_m
        derived["propagation.rain_mm_per_h"] = scenario_climate(scenario).rain_mm_per_h
        if "rules.survive" not in overrides and settings.rules.survive and _lacks_second_root(scenario.sites):
            values["rules.survive"] = "link"
    if theirs := findings.other_currency:
        raise InputError(
            f"{files['input.sites']}: its prices are in {theirs}, but those of the radios are in "
            f"{settings.cost.currency}, and nothing is converted. Add --set cost.currency={theirs} and then correct "
            f"the radios' prices in {path}, or give the sites' prices in {settings.cost.currency}"
        )
    tables = table_notes(preset, region)
    if lacks_obstacles(settings):
        tables["input"] = f"`fdflow plan` refuses this scenario as it is: {NO_OBSTACLES}."
    try:
        content = render_scenario(values, Notes(findings.readings, derived, tables)).encode()
        with path.open("xb") as file:
            file.write(content)
    except (FileExistsError, PermissionError, UnicodeError) as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another name with --out") from None
    return Written(settings, scenario)


def _lacks_second_root(sites: Sites) -> bool:
    """Surviving the loss of a root would then buy fibre at any quoted price, which is the user's decision."""
    return bool(sites.is_root.sum() < 2)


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
