"""What a status says of a site, a link or a building: that it is built, planned, a wire, a radio, or absent."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import NEGATIONS, NO, YES, as_text, is_given
from fdflow.scenario.reading.hints import doubt_unused
from fdflow.scenario.reading.schema import Schema, header_words, spelling, words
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
_RADIO = re.compile(r"wireless|radio|microwave|wi ?fi|wlan|mm ?wave|[gm]hz|802 11|\b(ptm?p|rf|mw)\b")
_BESIDE_A_WIRE = re.compile(r"link|line|optic|optical|dark|leased|\d.*|[mg]bps|gigabit")
STANDING = frozenset({"built", "planned", "wire", "radio", None})  # all but what is absent
_EFFECTS = {"planned": "only planned", "wire": "a wire", "radio": "a radio", None: "not known"}


def status_of(text: str) -> str | None:
    """A status is taken whole. None if it is not known."""
    return None if "?" in text else STATUSES.get(spelling(text))


def medium_of(text: str) -> str | None:
    """The status that a link's type stands for. A number or a letter is someone's code, and no yes or no."""
    parts = words(text)
    if "?" in text or text.lower() in YES | NO or {*parts} & NEGATIONS:
        return None
    said = {STATUSES.get(word) for word in parts if not _BESIDE_A_WIRE.fullmatch(word) and word not in YES | NO}
    if lesser := next((status for status in ("absent", "planned") if status in said), None):
        return lesser
    if _RADIO.search(spelling(text)):
        return "radio"
    return "wire" if said == {"wire"} else status_of(text)


def rows_to_keep(
    table: Table, stated: Mapping[str, str], wanted: Collection[str | None], *, is_cautious: bool = False
) -> Bools:
    """The rows whose status and type are each blank or `wanted`, where None is a status that is not known.

    A type that is not known counts as nothing. If `is_cautious`, only the scenario's word leaves a row out, and any
    other gets a warning.
    """
    told = {spelling(text): status for text, status in stated.items()}
    is_kept = np.ones(len(table), bool)
    columns = [(key, source) for key in ("status", "medium") for source in table.sources(key)]
    for key, column in columns:
        rows_of: dict[str, list[int]] = {}
        for row, cell in enumerate(column.cells):
            if is_given(cell) or (not is_cautious and as_text(cell).lower() == "unknown"):
                rows_of.setdefault(as_text(cell), []).append(row)
        for text, rows in rows_of.items():
            is_told = spelling(text) in told
            status = told.get(spelling(text)) or (medium_of(text) if key == "medium" else status_of(text))
            is_unwanted = status not in wanted or (key == "medium" and status is None)
            is_left_out = is_unwanted and (is_told or not is_cautious)
            is_kept[rows] &= not is_left_out
            is_sure = is_told or (status is not None and not is_unwanted)
            table.findings.read_as(SETTING, text, status or ("absent" if is_left_out else "built"), is_sure)
            effect = "left out" if is_left_out else "kept"
            outcome = f"rows whose {shown(column.header)} is {_EFFECTS.get(status, status)} were {effect}"
            if is_left_out and (is_told or text == "wire"):  # `fdflow export` lists the wires too
                table.fact(f"{len(rows):,} {outcome}: {shown(text)}")
            elif not is_sure:
                options = f'"{"radio" if key == "medium" else "built"}", "planned", "wire" or "absent"'
                table.doubt(f"{outcome}. Say under [{SETTING}] whether each value is {options}", shown(text), len(rows))
    return is_kept


def is_planned(table: Table, stated: Mapping[str, str]) -> Bools:
    """By a usual word alone: what the scenario states has been looked at."""
    usual = {text: STATUSES.get(spelling(text)) for text in set(table.texts("status"))}
    planned = {text for text in usual if usual[text] == "planned" and spelling(text) not in map(spelling, stated)}
    return np.array([text in planned for text in table.texts("status")], bool)


def doubt_statuses(table: Table, schema: Schema, wanted: Collection[str | None] = STANDING) -> None:
    """Columns that are not read, but whose values or header say that some rows may not count."""
    for header, samples in table.unused.items():
        known = [STATUSES.get(spelling(text)) for text in samples if text.lower() not in YES | NO]
        if {"planned", "absent"} & set(known) and 2 * known.count(None) <= len(known):
            doubt_unused(table, schema, header, "status")
        elif _may_be_medium(table, schema, samples, wanted):
            doubt_unused(table, schema, header, "medium")
        elif samples and _is_telltale(header, samples) and spelling(header) not in (schema.stated or {}):
            table.doubt(
                f"column {shown(header)} is not used, so every row counts whatever it says. Remove the "
                f'rows that should not, or call it "status" or "unused" under [{schema.setting}]'
            )


def _may_be_medium(table: Table, schema: Schema, samples: Sequence[str], wanted: Collection[str | None]) -> bool:
    if "medium" not in schema.columns or "medium" in table.columns:
        return False
    known = [medium for medium in map(medium_of, samples) if medium]
    return 3 * len(known) >= len(samples) and not set(known) <= set(wanted)


def _is_telltale(header: str, samples: Sequence[str]) -> bool:
    """Such as "planned" over yes and no, or an "abandon date" that some row has."""
    meanings = {STATUSES.get(word, "absent" if word == "abandon" else None) for word in header_words(header)}
    is_switch = all(text.lower() in YES | NO for text in samples)
    is_date = all(re.match(r"\d+[-./]\d+[-./]\d", text) for text in samples)
    return bool(_TELLTALES & set(header_words(header))) and (
        (is_switch and len(samples) > 1 and "wire" not in meanings) or (is_date and "absent" in meanings)
    )
