"""Saying how a table's columns were read, and doubting those that were not but may bear on the plan."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from fdflow.scenario.findings import as_key, shown
from fdflow.scenario.reading.cells import BYTE_RATE, as_text
from fdflow.scenario.reading.headers import angle_among
from fdflow.scenario.reading.schema import DEGREES, UNUSED, Schema, header_words, meaning_of, spelling, units_in
from fdflow.scenario.reading.table import SAMPLE_ROWS, Table, listed

_MOST_HINTS = 1000
_OF_OTHER_THINGS = {"tree", "trees", "clutter", "canopy", "obstacle", "accuracy", "error", "underground", "min"}
_OF_A_PART = {"roof", "eave", "eaves", "floor", "storey"}  # such a height rightly differs from that of the whole


def explain_columns(table: Table, schema: Schema) -> None:
    read = [f"{key} from {' and '.join(shown(each.header) for each in table.sources(key))}" for key in table.columns]
    unused = f"; not used: {listed(table.unused)}" if table.unused else ""
    table.fact(f"{', '.join(read) or 'no known columns'}{unused}")
    table.findings.headers.setdefault(schema.setting, set()).update(table.headers)
    for key, column in table.columns.items():
        table.findings.read_as(schema.setting, column.header, meaning_of(key, column.unit))
    for header in list(table.unused)[:_MOST_HINTS]:
        if not schema.match(header):
            angle = _angle_key(table, schema, header)
            misspelt = None if angle else _misspelt_key(table, schema, header)
            if likely := angle or misspelt or _telltale_key(table, schema, header):
                doubt_unused(table, schema, header, likely, is_slip=bool(misspelt))


def doubt_unused(table: Table, schema: Schema, header: str, key: str, is_slip: bool = False) -> None:
    """A line to copy is offered only where it cannot change a unit: a word that is not known may be one."""
    if spelling(header) in (schema.stated or {}):
        return
    parts, units = header_words(header), (schema.units or {}).get(key)
    unit = next(iter(units_in(parts)), None) if units else None
    meaning = meaning_of(key, unit)
    if units and not (schema.fits(key, parts) and (unit or is_slip)):
        examples = " or ".join(meaning_of(key, unit) for unit in ("m", "ft", "mbps", "gbps", "bps") if unit in units)
        meaning, remedy = key, f"say so with its unit, as {examples or key}"
    elif schema.stated is None:
        remedy = "rename it so"
    else:
        remedy = f'write {as_key(header)} = "{meaning}"'
        table.findings.read_as(schema.setting, header, meaning, is_sure=False)
    where = "" if schema.stated is None else f" under [{schema.setting}]; if not, write {UNUSED!r} there"
    beside = f" beside {shown(table.columns[key].header)}" if key in table.columns else ""
    # A rate that may be in bytes is surely meant to be read, and the default would stand in for it.
    is_ambiguous_rate = not beside and "mbps" in (units or ()) and BYTE_RATE.search(header)
    tell = table.fault if is_ambiguous_rate else table.doubt
    tell(f"column {shown(header)} is not used{beside}. If it means {meaning}, {remedy}{where}")


def _angle_key(table: Table, schema: Schema, header: str) -> str | None:
    """A coordinate or a part of one, for which no column gives the degrees or that part."""
    key, _ = angle_among(header_words(header)) or ("", "")
    is_wanted = key in schema.columns and key not in table.columns and _holds_numbers(table.unused[header])
    has_decimals = any(re.search(r"[.,]\d*[1-9]", text) for text in table.texts(key.partition("_")[0])[:SAMPLE_ROWS])
    return key if is_wanted and not has_decimals else None


def _misspelt_key(table: Table, schema: Schema, header: str) -> str | None:
    """A slip of the hand in a usual name, for something that no column gives."""
    parts = header_words(header)
    bare = "".join(word for word in parts if word not in units_in(parts))
    missing = {name: match.key for name, match in schema.names.items() if match.key not in table.columns}
    alike = [name for name in missing if len(name) > 4 and name[0] == bare[:1] and abs(len(name) - len(bare)) < 2]
    key = next((missing[name] for name in get_close_matches(bare, alike, n=1, cutoff=0.82)), None)
    is_of_words = table.unused[header] and not _holds_numbers(table.unused[header])
    return None if key in schema.telltales and is_of_words else key


def _telltale_key(table: Table, schema: Schema, header: str) -> str | None:
    """A telltale word over numbers, for something that no column gives, or for a second height that differs."""
    parts, samples = set(header_words(header)), table.unused[header]
    key = next((key for key, signs in schema.telltales.items() if set(signs.split()) & parts), None)
    if key is None or not _holds_numbers(samples) or parts & _OF_OTHER_THINGS:
        return None
    if DEGREES & parts and key in (schema.units or {}):
        return None
    if key not in table.columns:
        return key
    is_rival = key == "height" and not parts & _OF_A_PART
    return key if is_rival and not set(samples) <= set(map(as_text, table.columns[key].cells)) else None


def _holds_numbers(samples: Sequence[str]) -> bool:
    return any(text.lstrip("+-NSEW ")[:1].isdigit() for text in samples)
