"""Numbers, lengths, rates and angles as people type them. Each parser raises ValueError with the remedy."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

Cell = str | float | None

LENGTH_UNITS = (
    dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0)
    | dict.fromkeys(["ft", "feet", "foot", "'"], 0.3048)
    | dict.fromkeys(["in", "inch", "inches"], 0.0254)
    | dict.fromkeys(["yd", "yard", "yards"], 0.9144)
    | {"mm": 0.001, "cm": 0.01, "km": 1000.0, "mtr": 1.0, "mtrs": 1.0}
)
RATE_UNITS = {
    prefix + unit: factor
    for prefix, factor in (("k", 0.001), ("m", 1.0), ("g", 1000.0))
    for unit in ("bps", "bit/s", "bits/s", "b/s", "bit", "bits", "bit/sec", "b/sec")
} | dict.fromkeys(["bps", "bit/s", "bits/s", "b/s", "bit/sec"], 1e-6)
DECIBELS = {"db": 1.0}
POWERS = {"dbm": 1.0}
BYTE_RATE = re.compile(r"(?<![A-Za-z])[kKMG]?(?:B/s|Bps|[Bb]ytes?(?:/s)?)(?!/Hz)")
_SHORT_RATES = {"k": "kbps", "m": "mbps", "g": "gbps", "kb": "kbps", "mb": "mbps", "gb": "gbps", "gbe": "gbps"}

NOT_GIVEN = {"", "-", "--", "n/a", "na", "n.a.", "null", "none", "unknown"}
YES = {"1", "true", "yes", "y", "x", "t", "wahr", "ja", "vrai", "oui", "si", "sí", "verdadero"}
NO = {"0", "false", "no", "n", "f", "falsch", "nein", "faux", "non", "falso"}
NEGATIONS = {"no", "non", "not", "without"}

FORMULA_START = re.compile(r"""(^|;)(?=[\s"']*[=+\-@＝＋－＠])""")
"""Where exports put an apostrophe, lest a spreadsheet run a name. With semicolons as separators, each starts a cell."""
_GUARD = re.compile(FORMULA_START.pattern.replace("(^|;)", "(^|;)'"))

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("′’‘´`", "'") | dict.fromkeys("″”“", '"') | dict.fromkeys("º˚", "°")
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*(?<=\d)")
_FEET_AND_INCHES = re.compile(r"(\d+) ?(?:'|ft\.?|feet)[ -]?(\d+(?:\.\d+)?) ?(?:\"|in\.?|inch(?:es)?)")
_WITH_UNIT = re.compile(r"(.*\d\.?) ?\(?([a-z/']*)\.?\)?")
_PART = r"(\d+(?:\.\d+)?)"
_SEXAGESIMAL = re.compile(rf"{_PART} ?[°d:*-]? ?(?:(?<!\d){_PART} ?['m:-]? ?(?:(?<!\d){_PART} ?\"?)?)?")
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d)?(\.\d+)?")  # 480814N, or 4808.23N as GPS receivers write it
_SPELT_OUT = {
    r"deg(?:ree)?s?\.?": "°",
    r"min(?:ute)?s?\.?": "'",
    r"sec(?:ond)?s?\.?": '"',
    r"nor(?:th|d|te)": "n",
    r"south|s[uü]d|sur": "s",
    r"west|ouest|oeste|ovest": "w",
    r"east|este?|ost": "e",
}


def trim(text: str) -> str:
    """Without the spaces around it, the invisible ones too."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u2060\x1a\0").strip()


def unguarded(text: str) -> str:
    """The name that an export's cell stands for."""
    return _GUARD.sub(r"\1", text) if "'" in text else text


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


def decimal_marks(cells: Iterable[Cell], angles: Iterable[Cell] = ()) -> str:
    """The marks of those numbers that can be read in only one way, commonest first. No angle holds thousands."""
    marks = [_shown_mark(number[0]) for cell in cells if isinstance(cell, str) and (number := _NUMBER.match(cell))]
    marks += [mark[0] for cell in angles if isinstance(cell, str) and (mark := re.search(r"(?<=\d)[.,](?=\d)", cell))]
    return "".join(sorted((mark for mark in ".," if mark in marks), key=marks.count, reverse=True))


def _shown_mark(number: str) -> str:
    if _AMBIGUOUS.fullmatch(number):
        return ""
    if grouped := _GROUPED.fullmatch(number):
        return number[grouped.end(1)] if grouped[3] else {".": ",", ",": "."}.get(grouped[2], "")
    plain = re.fullmatch(r"[+-]?\d+([.,])\d+", number)
    return plain[1] if plain else ""


def may_be_thousands(cell: Cell) -> bool:
    """Such as 1.000 or 2.500, which round figures make likelier than three decimals."""
    return isinstance(cell, str) and bool(re.match(r"[1-9]\d{0,2}\.\d\d0(?![\d.,])", cell))


def parse_quantity(cell: Cell, units: Mapping[str, float], factor: float, marks: Callable[[], str | None]) -> float:
    """`factor` converts a bare number, and `marks` gives the file's decimal marks where a number needs them."""
    if not isinstance(cell, str):
        return _finite(cell) * factor
    text = tidy(cell)
    if "ft" in units and (imperial := _FEET_AND_INCHES.fullmatch(text)):
        return (float(imperial[1]) + float(imperial[2]) / 12) * units["ft"]
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        raise ValueError("is not a finite number")
    unit = _SHORT_RATES.get(match[2], match[2]) if "mbps" in units else match[2]
    if unit and unit not in units:
        raise ValueError("has a unit that does not fit")
    if unit and BYTE_RATE.search(cell):
        raise ValueError("may be in bytes; write it in Mbit/s")
    return _parse_number(match[1], marks) * units.get(unit, factor)


def _parse_number(text: str, marks: Callable[[], str | None]) -> float:
    is_decimal = False
    if ambiguous := _AMBIGUOUS.fullmatch(text):
        shown = marks() or ""
        is_decimal = ambiguous[1] == (shown or ".")[0]
        if not is_decimal and len(shown) != 1:
            raise ValueError("could hold decimals or thousands; write it without a thousands separator")
    if not is_decimal and (grouped := _GROUPED.fullmatch(text)):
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
    text = tidy(re.sub(r"(m ?[\d.,]+)S$", r'\1"S', cell[:200])).replace(",", ".")  # the S of 33d52m12S is south
    if _PLAIN.fullmatch(text):
        return _finite(float(text))
    text = re.sub(r"(m ?[\d.]+)s(?= ?[nsew]?$)", r"\1", _in_signs(text))  # the s of 48d08m13s is not
    text = re.sub(r"^(\d{1,3}) ?([nsew]) ?(\d\d) ?(\d\d(?:\.\d+)?)$", r"\1 \3 \4 \2", text)  # the ITU's 48N0814
    match = re.fullmatch(r"([nsew]?) ?([+-]?) ?(.*?) ?([nsew]?)", text)
    assert match is not None
    letter = match[1] + match[4]
    given = _parts(match[3], may_be_packed=bool(letter))
    if letter and letter not in list(hemispheres):
        raise ValueError("names the other axis; are latitude and longitude swapped?")
    if match[2] == "-" and letter == hemispheres[0]:
        raise ValueError("has a minus sign that contradicts its letter")
    if any("." in part for part in given[:-1]) or any(float(part) > 60 for part in given[1:]):
        raise ValueError("has minutes or seconds that are not from 0 to 60, or decimals before them")
    degrees = math.fsum(float(part) / 60**position for position, part in enumerate(given))
    return -degrees if match[2] == "-" or letter == hemispheres[1] else degrees


def parse_side(cell: Cell, hemispheres: str) -> float:
    """1 for north or east, and -1 for south or west."""
    letter = _in_signs(tidy(as_text(cell)))
    if letter not in (*hemispheres, "+", "-"):
        raise ValueError(f"is neither {' nor '.join(hemispheres.upper())}")
    return 1.0 if letter in (hemispheres[0], "+") else -1.0


def _in_signs(text: str) -> str:
    for word, sign in _SPELT_OUT.items():
        text = re.sub(rf"(?<![a-z])(?:{word})(?![a-z])", sign, text)
    return text


def _parts(text: str, may_be_packed: bool) -> list[str]:
    if may_be_packed and (packed := _PACKED.fullmatch(text)):
        *leading, last = filter(None, packed.groups()[:3])
        return [*leading, last + (packed[4] or "")]
    if parts := _SEXAGESIMAL.fullmatch(text):
        return [part for part in parts.groups() if part]
    raise ValueError("is not an angle such as 48.1372, 48.1372 N or 48°08'14\"N")


def parse_switch(cell: Cell) -> float:
    text = as_text(cell).lower()
    if text not in YES | NO:
        raise ValueError("is neither yes nor no")
    return float(text in YES)
