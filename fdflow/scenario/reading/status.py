"""What a status says of a site, a link or a building: that it is built, planned, a wire, or absent."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import NO, YES, as_text, is_given
from fdflow.scenario.reading.hints import doubt_unused
from fdflow.scenario.reading.schema import Schema, header_words, spelling
from fdflow.scenario.reading.table import Table

SETTING = "values.status"
STATUSES = {
    name: status
    for status, names in {
        "built": "built, new, active, up, online, live, installed, existing, operational, operating, in service, "
        "in use, on air, connected, deployed, commissioned, constructed, completed, production, enabled, ok, aktiv",
        "planned": "planned, proposed, potential, candidate, future, pending, staging, design, draft, surveyed, "
        "under construction, geplant",
        "wire": "wire, wired, fibre, fiber, ethernet, cable, copper",
        "absent": "absent, dead, down, offline, inactive, disabled, abandoned, removed, retired, decommissioned, "
        "dismantled, demolished, cancelled, canceled, rejected, terminated, blocked, obstructed, "
        "nlos, vpn, tunnel",
    }.items()
    for name in names.split(", ")
} | {spelling(name): "built" if name in YES else "absent" for name in YES | NO}
_TELLTALES = {name for name in STATUSES if len(name) > 4} | {"los", "sight", "abandon", "feasible", "viable"}
_RADIO = re.compile(r"(?i)wireless|radio|microwave|wi-?fi|[gm]hz|\bptm?p\b")
STANDING = frozenset({"built", "planned", "wire", None})  # all but what is absent
_EFFECTS = {"built": "built", "planned": "only planned", "wire": "a wire", "absent": "absent", None: "not known"}


def rows_to_keep(
    table: Table, stated: Mapping[str, str], wanted: Collection[str | None], *, is_cautious: bool = False
) -> Bools:
    """The rows whose status is blank or `wanted`, where None is one that is not known. A status is taken whole.

    If `is_cautious`, only the scenario's word leaves a row out, and any other gets a warning.
    """
    told = {spelling(text): status for text, status in stated.items()}
    is_kept = np.ones(len(table), bool)
    columns = [(key, source) for key in ("status", "medium") for source in table.sources(key)]
    for key, column in columns:
        rows_of: dict[str, list[int]] = {}
        for row, cell in enumerate(column.cells):
            if is_given(cell):
                rows_of.setdefault(as_text(cell), []).append(row)
        for text, rows in rows_of.items():
            is_told = spelling(text) in told
            status = told.get(spelling(text)) or (None if "?" in text else STATUSES.get(spelling(text)))
            if key == "medium" and not is_told and "wire" in wanted and _RADIO.search(text):
                status = "absent"  # from a table of wires
            elif key == "medium" and not is_told and (status is None or text.lower() in YES | NO):
                continue  # such as "60 GHz"
            is_unwanted = status not in wanted
            is_left_out = is_unwanted and (is_told or not is_cautious)
            is_kept[rows] &= not is_left_out
            is_sure = is_told or (status is not None and not is_unwanted)
            table.findings.read_as(SETTING, text, status or ("absent" if is_left_out else "built"), is_sure)
            effect = "left out" if is_left_out else "kept"
            outcome = f"rows whose {shown(column.header)} is {_EFFECTS[status]} were {effect}"
            if is_left_out and (is_told or text == "wire"):  # `fdflow export` lists the wires too
                table.fact(f"{len(rows):,} {outcome}: {shown(text)}")
            elif not is_sure:
                remedy = f'Say under [{SETTING}] whether each value is "built", "planned", "wire" or "absent"'
                table.doubt(f"{outcome}. {remedy}", shown(text), len(rows))
    return is_kept


def is_planned(table: Table, stated: Mapping[str, str]) -> Bools:
    """By a usual word alone: what the scenario states has been looked at."""
    usual = {text: STATUSES.get(spelling(text)) for text in set(table.texts("status"))}
    planned = {text for text in usual if usual[text] == "planned" and spelling(text) not in map(spelling, stated)}
    return np.array([text in planned for text in table.texts("status")], bool)


def doubt_statuses(table: Table, schema: Schema) -> None:
    """Columns that are not read, but whose values or header say that some rows may not count."""
    for header, samples in table.unused.items():
        known = [STATUSES.get(spelling(text)) for text in samples if text.lower() not in YES | NO]
        if {"planned", "absent"} & set(known) and 2 * known.count(None) <= len(known):
            doubt_unused(table, schema, header, "status")
        elif samples and _is_telltale(header, samples) and spelling(header) not in (schema.stated or {}):
            table.doubt(
                f"column {shown(header)} is not used, so every row counts whatever it says. Remove the "
                f'rows that should not, or call it "status" or "unused" under [{schema.setting}]'
            )


def _is_telltale(header: str, samples: Sequence[str]) -> bool:
    """Such as "planned" over yes and no, or an "abandon date" that some row has."""
    meanings = {STATUSES.get(word, "absent" if word == "abandon" else None) for word in header_words(header)}
    is_switch = all(text.lower() in YES | NO for text in samples)
    is_date = all(re.match(r"\d+[-./]\d+[-./]\d", text) for text in samples)
    return bool(_TELLTALES & set(header_words(header))) and (
        (is_switch and len(samples) > 1 and "wire" not in meanings) or (is_date and "absent" in meanings)
    )
