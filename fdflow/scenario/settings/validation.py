"""From the keys and values that a user typed to `Settings`, with every fault explained."""

import copy
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import NOT_GIVEN
from fdflow.scenario.settings.applicability import why_refused
from fdflow.scenario.settings.catalogue_keys import ENTRIES, SPECTRUM_KEYS, BandProductEntry, BlockEntry
from fdflow.scenario.settings.keys import KEYS, Settings

KeyPath = tuple[str, ...]  # such as ("cost", "link") or ("radios", "dish", "price")
_TABLE_KEYS = [key for key, spec in KEYS.items() if isinstance(spec.default, dict)]
_NAME = re.compile(r"[^\W_]([\w .+()-]{0,59}[\w.+()-])?")


def validate_settings(
    document: Mapping[str, Any], overrides: Mapping[str, object], origin: str, findings: Findings
) -> Settings | None:
    """Faults go to `findings`. Keys at fault fall back on their defaults, so that the files can be checked too."""
    given = _Given(findings)
    for source, values in ((origin, _flatten(document)), ("--set", overrides)):
        for key, value in values.items():
            given.add(key, value, source)
    given.refuse_foreign_keys()
    is_complete = given.check_entries()
    while is_complete:
        try:
            return Settings.model_validate(_nest(given.values))
        except ValidationError as error:
            faulty = {_path(detail): detail for detail in error.errors()}
        for path, detail in faulty.items():
            findings.fault(f"{given.origins.get(path, origin)}: {_explain(path, detail)}")
        is_complete = all(path in given.values and _has_default(path) for path in faulty)
        given.remove(*faulty)
    return None


class _Given:
    """The values that were typed, each with where. A later one replaces an earlier one."""

    def __init__(self, findings: Findings) -> None:
        self.values: dict[KeyPath, object] = {}
        self.origins: dict[KeyPath, str] = {}
        self._entries: dict[KeyPath, str] = {}  # each band and product, with where it was first named
        self._findings = findings

    def add(self, key: str, value: object, source: str) -> None:
        section, _, rest = key.partition(".")
        name, _, text = rest.partition(".")
        if section in ENTRIES:
            self._add_to_catalogue(section, rest, value, source)
        elif text and f"{section}.{name}" in _TABLE_KEYS:  # such as values.role.Hub
            earlier = self.values.get((section, name))
            self._set((section, name), (earlier if isinstance(earlier, dict) else {}) | {_bare(text): value}, source)
        elif f"{section}s" in ENTRIES and key not in KEYS and isinstance(value, dict):
            self._findings.fault(f"{source}: unknown table {shown(key)}: write [{section}s.NAME], with an s")
        elif key in KEYS:
            self._set(tuple(key.split(".")), value, source)
        else:
            self._findings.fault(f"{source}: unknown key {shown(key)}: {_suggestion(key, list(KEYS))}")

    def remove(self, *starts: KeyPath) -> None:
        for start in starts:
            self._entries.pop(start, None)
            self.values = {path: value for path, value in self.values.items() if path[: len(start)] != start}

    def refuse_foreign_keys(self) -> None:
        """To switch off a key that the other model has is no fault."""
        for key in KEYS:
            path = tuple(key.split("."))
            if path in self.values and (reason := why_refused(key, has_catalogue=bool(self._entries))):
                value = self.values.pop(path)
                if not (_is_off(value) and not KEYS[key].default):
                    self._findings.fault(f"{self.origins[path]}: {key} {reason}")

    def check_entries(self) -> bool:
        """Whether each band and product has the keys that it must."""
        is_complete = True
        for (section, name), source in self._entries.items():
            required = [key for key, spec in ENTRIES[section].model_fields.items() if spec.is_required()]
            if missing := [key for key in required if (section, name, key) not in self.values]:
                others = [other for kind, other in self._entries if kind == section and other != name]
                slip = f", or name one of the {section} that there are: {', '.join(others)}"
                remedy = f"Add {'them' if missing[1:] else 'it'}{slip if others and source == '--set' else ''}"
                self._findings.fault(f"{source}: {section}.{name} lacks {', '.join(missing)}. {remedy}")
                is_complete = False
        return is_complete

    def _set(self, path: KeyPath, value: object, source: str) -> None:
        self.values[path] = value.item() if isinstance(value, np.generic) else copy.copy(value)
        self.origins[path] = source

    def _add_to_catalogue(self, section: str, rest: str, value: object, source: str) -> None:
        """`rest` is a name with a whole table or "none", or else a name and a key. A name may hold dots."""
        keys = ENTRIES[section].model_fields
        name, _, key = rest.rpartition(".")
        if rest and isinstance(value, dict) and not (name and key in keys):
            if self._open(section, _bare(rest), source):
                for inner, item in value.items():
                    self._add_to_catalogue(section, f"{rest}.{inner}", item, source)
        elif (section, _bare(rest)) in self._entries and _is_off(value):
            self.remove((section, _bare(rest)))
            if section == "clients":
                self._unlink(_bare(rest))
        elif not name:
            names = ", ".join(other for kind, other in self._entries if kind == section)
            hint = f". The names here are {names}" if names else ""
            self._findings.fault(
                f"{source}: {shown(f'{section}.{rest}'.rstrip('.'))} is no key: each of the {section} has a table "
                f"[{section}.NAME], with keys such as {section}.NAME.{next(iter(keys))}{hint}"
            )
        elif f"{name}.".rpartition(".blocks.")[0] and section == "bands":
            whole = f"bands.{f'{name}.'.rpartition('.blocks.')[0]}.blocks"
            self._findings.fault(f"{source}: set {shown(whole)} as a whole: [{{ low_mhz = ..., high_mhz = ... }}, ...]")
        elif key not in keys:
            hint = _suggestion(key, list(keys))
            if section == "clients" and key in BandProductEntry.model_fields:
                hint = "a client takes its band, channel and steps from its sector. Remove it"
            self._findings.fault(f"{source}: unknown key {shown(f'{section}.{rest}')}: {hint}")
        elif self._open(section, _bare(name), source):
            if key in SPECTRUM_KEYS and source == "--set" and not _is_off(value):  # it replaces the other too
                self.remove(*((section, _bare(name), other) for other in SPECTRUM_KEYS))
            self._set((section, _bare(name), key), value, source)

    def _unlink(self, client: str) -> None:
        for path, names in self.values.items():
            if path[2:] == ("links_to",) and isinstance(names, list | tuple):
                self.values[path] = [name for name in names if name != client]

    def _open(self, section: str, name: str, source: str) -> bool:
        """Names go into tables, file headers and legends, so they are kept plain."""
        if not _NAME.fullmatch(name) or name.lower() in NOT_GIVEN:
            self._findings.fault(
                f"{source}: {shown(name)} cannot name one of the {section}. Start with a letter or a digit, and go on "
                "with up to 60 of those, spaces and - _ . + ( )"
            )
            return False
        self._entries.setdefault((section, name), source)
        return True


def _bare(text: str) -> str:
    return text.strip("\"'")


def _is_off(value: object) -> bool:
    return value is None or (isinstance(value, str) and value in ("none", ""))


def _has_default(path: KeyPath) -> bool:
    return path[0] not in ENTRIES and path != ("input", "sites")


def _path(detail: ErrorDetails) -> KeyPath:
    place = tuple(map(str, detail["loc"]))
    return place[: 3 if place and place[0] in ENTRIES else 2]


def _flatten(document: Mapping[str, Any]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in document.items():
        flat |= {f"{name}.{key}": inner for key, inner in value.items()} if isinstance(value, dict) else {name: value}
    return flat


def _nest(values: Mapping[KeyPath, object]) -> dict[str, Any]:
    document: dict[str, Any] = {"input": {}}
    for (*sections, name), value in values.items():
        table = document
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    return document


def _suggestion(key: str, keys: list[str]) -> str:
    """The nearest key: a slip of one letter, the same name in another section, one that adds a unit, or the likest."""
    key = key.lower()[:100]
    section, _, name = key.rpartition(".")
    if siblings := [known for known in keys if known.startswith(f"{key}.")]:
        return f"that is a section; write [{key}] and set one of its keys, such as {siblings[0]}"
    if tables := get_close_matches(key.partition(".")[0], ENTRIES, n=1, cutoff=0.8) * (key.count(".") > 1):
        return f"did you mean {tables[0]}.{key.partition('.')[2]}?"
    namesakes = [known for known in keys if known.rpartition(".")[2] == name]
    extended = [known for known in keys if known.startswith(f"{key}_")]
    by_name = {known.rpartition(".")[2]: known for known in keys if known.startswith(f"{section}." if section else "")}
    similar = [by_name[match] for match in get_close_matches(name, by_name, n=1)]
    slips = [by_name[match] for match in get_close_matches(name, by_name, n=1, cutoff=0.9)]
    nearest = get_close_matches(key, slips or namesakes or extended or similar or keys, n=1, cutoff=0)
    return f"did you mean {nearest[0]}?"


def _explain(path: KeyPath, detail: ErrorDetails) -> str:
    key = ".".join(path)
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if path[2:] == ("blocks",) and len(detail["loc"]) > 4:
        return f"{key}: block {int(detail['loc'][3]) + 1} {_explain_in_block(detail, reason)}"
    if detail["type"] == "missing":
        return f'{key} is missing: add sites = "sites.csv" under [input]'
    if len(path) == 2 and path[0] in ENTRIES:
        return f"{key}: {reason}"
    return f"{key} cannot be {shown(detail['input'])}: {reason}" if key else reason


def _explain_in_block(detail: ErrorDetails, reason: str) -> str:
    key = str(detail["loc"][4])
    if detail["type"] == "missing":
        return f"lacks {key}. Add it"
    if detail["type"] == "extra_forbidden":
        return f"has the unknown key {shown(key)}: {_suggestion(key, list(BlockEntry.model_fields))}"
    return f"cannot have {key} = {shown(detail['input'])}: {reason}"
