"""Numbers, lengths and angles as people type them. Each parser raises ValueError with the remedy."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

Cell = str | float | None

LENGTH_UNITS = (
    dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0)
    | dict.fromkeys(["ft", "feet", "foot", "'"], 0.3048)
    | {"cm": 0.01, "km": 1000.0}
)
RATE_UNITS = {
    prefix + unit: factor
    for prefix, factor in (("k", 0.001), ("m", 1.0), ("g", 1000.0))
    for unit in ("bps", "bit/s", "bits/s", "b/s", "bit")
}
DECIBELS = {"db": 1.0}

NOT_GIVEN = {"", "-", "--", "n/a", "na", "n.a.", "null", "none", "unknown"}
YES = {"1", "true", "yes", "y", "x", "t", "wahr", "ja", "vrai", "oui", "si", "sí", "verdadero"}
NO = {"0", "false", "no", "n", "f", "falsch", "nein", "faux", "non", "falso"}

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("′’‘´`", "'") | dict.fromkeys("″”“", '"') | dict.fromkeys("º˚", "°")
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+")
_FEET_AND_INCHES = re.compile(r"(\d+) ?' ?(\d+(?:\.\d+)?) ?\"")
_WITH_UNIT = re.compile(r"(.*\d\.?) ?([a-z/']*)\.?")
_SEXAGESIMAL = re.compile(
    r"(\d+(?:\.\d+)?) ?(?:°|deg|d|:)? ?(?:(?<!\d)(\d+(?:\.\d+)?) ?(?:'|m|:)? ?(?:(?<!\d)(\d+(?:\.\d+)?) ?\"?)?)?"
)


def trim(text: str) -> str:
    """Without the spaces around it, the invisible ones too."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u2060\x1a\0").strip()


def as_text(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def tidy(text: str) -> str:
    """Lower case, with plain signs, digits and spaces, and without a spreadsheet's guard for text."""
    if len(text) > 100:
        raise ValueError("is far too long")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_SIGNS))
    return " ".join(text.lower().removeprefix("'").replace("''", '"').split())


def is_given(cell: Cell) -> bool:
    return cell.lower() not in NOT_GIVEN if isinstance(cell, str) else cell is not None


def usual_decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark of most of those numbers that can be read in only one way, if there are any."""
    texts = (cell for cell in cells if isinstance(cell, str) and not _AMBIGUOUS.fullmatch(cell))
    marks = [match[1] for match in map(_DECIMAL.fullmatch, texts) if match]
    return max(".,", key=marks.count) if marks else None


def parse_quantity(cell: Cell, units: Mapping[str, float], factor: float, mark: Callable[[], str | None]) -> float:
    """`factor` converts a bare number, and `mark` gives the file's decimal mark where a number needs it."""
    if not isinstance(cell, str):
        return _finite(cell) * factor
    text = tidy(cell)
    if "ft" in units and (imperial := _FEET_AND_INCHES.fullmatch(text)):
        return (float(imperial[1]) + float(imperial[2]) / 12) * units["ft"]
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        raise ValueError("is not a finite number")
    if match[2] and match[2] not in units:
        raise ValueError("has a unit that does not fit")
    return _parse_number(match[1], mark) * units.get(match[2], factor)


def _parse_number(text: str, mark: Callable[[], str | None]) -> float:
    if (ambiguous := _AMBIGUOUS.fullmatch(text)) and ambiguous[1] != (mark() or "."):
        raise ValueError("could hold decimals or thousands; write it without a thousands separator")
    if not ambiguous and (grouped := _GROUPED.fullmatch(text)):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if not _PLAIN.fullmatch(text := text.replace(",", ".")):
        raise ValueError("is not a finite number")
    return _finite(float(text))


def _finite(number: float | None) -> float:
    if number is None or not -1e300 < number < 1e300:
        raise ValueError("is not a finite number")
    return float(number)


def parse_degrees(cell: Cell, hemispheres: str) -> float:
    """Decimal degrees or degrees, minutes and seconds. `hemispheres` is "ns" or "ew": positive, then negative."""
    if not isinstance(cell, str):
        return _finite(cell)
    text = tidy(cell).replace(",", ".")
    if _PLAIN.fullmatch(text):
        return _finite(float(text))
    text = re.sub(r"(north|south|east|west)", lambda word: word[0][0], text)
    text = re.sub(r"(m ?[\d.]+)s(?= ?[nsew]?$)", r"\1", text)  # the s of 48d08m13s is not south
    match = re.fullmatch(r"([nsew]?) ?([+-]?) ?(.*?) ?([nsew]?)", text)
    parts = _SEXAGESIMAL.fullmatch(match[3]) if match else None
    if not match or not parts:
        raise ValueError("is not an angle such as 48.1372, 48.1372 N or 48°08'14\"N")
    letter = match[1] + match[4]
    if letter and letter not in list(hemispheres):
        raise ValueError("names the other axis; are latitude and longitude swapped?")
    if match[2] == "-" and letter == hemispheres[0]:
        raise ValueError("has a minus sign that contradicts its letter")
    given = [part for part in parts.groups() if part]
    if any("." in part for part in given[:-1]) or any(float(part) > 60 for part in given[1:]):
        raise ValueError("has minutes or seconds that are not from 0 to 60, or decimals before them")
    degrees = math.fsum(float(part) / 60**position for position, part in enumerate(given))
    return -degrees if match[2] == "-" or letter == hemispheres[1] else degrees


def parse_switch(cell: Cell) -> float:
    text = as_text(cell).lower()
    if text not in YES | NO:
        raise ValueError("is neither yes nor no")
    return float(text in YES)
