"""Saying how a table's columns were read, and doubting those that were not but may bear on the plan."""

import json
from collections.abc import Sequence
from difflib import get_close_matches

from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.schema import UNUSED, Schema, header_words, meaning_of, spelling, units_in
from fdflow.scenario.reading.table import Table, listed

_MOST_HINTS = 1000


def explain_columns(table: Table, schema: Schema, findings: Findings) -> None:
    read = [
        f"{key} from {' and '.join(shown(source.header) for source in column.sources)}"
        for key, column in table.columns.items()
    ]
    unused = f"; not used: {listed(table.unused)}" if table.unused else ""
    findings.fact(f"{table.name}: {', '.join(read) or 'no known columns'}{unused}")
    findings.headers.setdefault(schema.setting, set()).update(table.headers)
    for key, column in table.columns.items():
        findings.read_as(schema.setting, column.header, meaning_of(key, column.unit))
    for header in list(table.unused)[:_MOST_HINTS]:
        if not schema.match(header) and (likely := _likely_key(table, schema, header)):
            doubt_unused(table, schema, header, likely, findings)


def doubt_unused(table: Table, schema: Schema, header: str, key: str, findings: Findings) -> None:
    """The hint keeps the header's unit. If that is no unit of this key, it gives none and asks for it."""
    if spelling(header) in (schema.stated or {}):
        return
    parts = header_words(header)
    fits = schema.fits(key, parts)
    meaning = meaning_of(key, next(iter(units_in(parts)), None) if fits else None)
    if schema.stated is None:
        remedy = "rename it so"
    else:
        remedy = f"write {assignment(header, meaning)} under [{schema.setting}]; if not, write {UNUSED!r} there"
        findings.read_as(schema.setting, header, meaning, is_sure=False)
    unit = "" if fits else ", convert it to a unit such as m or Mbit/s, and"
    findings.doubt(f"{table.name}: column {shown(header)} is not used. If it means {meaning}{unit or ','} {remedy}")


def assignment(text: str, meaning: str) -> str:
    """A line of TOML."""
    return f'{json.dumps(text[:200], ensure_ascii=not text.isprintable())} = "{meaning}"'


def _likely_key(table: Table, schema: Schema, header: str) -> str | None:
    """A slip of the hand in a usual name, or a telltale word over numbers, for something that no column gives."""
    parts = header_words(header)
    bare = "".join(word for word in parts if word not in units_in(parts))
    missing = {name: match.key for name, match in schema.names.items() if match.key not in table.columns}
    alike = [name for name in missing if len(name) > 4 and name[0] == bare[:1] and abs(len(name) - len(bare)) < 2]
    key = next((missing[name] for name in get_close_matches(bare, alike, n=1, cutoff=0.82)), None)
    if key is None and _holds_numbers(table.unused[header]):
        key = next((key for key, signs in schema.telltales.items() if set(signs.split()) & set(parts)), None)
    return None if key in table.columns else key


def _holds_numbers(samples: Sequence[str]) -> bool:
    return any(text.lstrip("+-NSEW ")[:1].isdigit() for text in samples)
