"""Which of a file's columns mean what."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import BYTE_RATE, DECIBELS, LENGTH_UNITS, POWERS, RATE_UNITS

UNITS = {*LENGTH_UNITS, *RATE_UNITS, *DECIBELS, *POWERS}
DEGREES = {"deg", "degree", "degrees"}
FILLERS = {*DEGREES, "decimal", "dd", "dms", "wgs84", "wgs", "84", "n", "e"}
UNUSED = "unused"
UNIT = "unit"  # the key of a column that holds the unit of others; "height_unit" holds that of one
_UNIT_WORDS = {"unit", "units", "uom", "einheit"}
STATED, COMPOSED = -1, 1000  # the ranks of a meaning that the scenario gives, and of one that `compose` finds
_JOINED_UNIT = re.compile(r"(.{4,}?)(m|ft|[kmg]?bps|db)")  # as in HeightFt


def words(text: str) -> list[str]:
    """Lower-case words, without accents or punctuation."""
    plain = unicodedata.normalize("NFKD", BYTE_RATE.sub(" bytes ", text[:200]).casefold())
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    return re.findall(r"[^\W_]+", re.sub(r"\b([kmg]?)b(?:its?)?/s(?:ec)?\b", r"\1bps", plain.replace("_", " ")))


def spelling(text: str) -> str:
    """The same for two texts that differ only in case, accents or punctuation."""
    return " ".join(words(text)) or text.strip()


def header_words(header: str) -> list[str]:
    """Also parts towerHeight and site2, and drops the "in" of "height in m", which is no inch."""
    spelt = re.sub(r"\(\s*['′]\s*\)", " ft", header[:200]).replace("°", " deg ")
    parts = words(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|\d(?!\d))", " ", spelt))
    return [word for word in parts[:-1] if word != "in"] + parts[-1:]


def units_in(parts: list[str]) -> list[str]:
    return [word for word in parts if word in UNITS]


def _bare(parts: list[str]) -> list[str]:
    return parts[:1] + [word for word in parts[1:] if word not in UNITS and word not in FILLERS]


class Match(NamedTuple):
    key: str
    rank: int  # of the name among those for its key; the lowest wins
    unit: str | None


@dataclass(frozen=True)
class Schema:
    """What a table holds. `columns` gives each key its usual names, best first and separated by commas."""

    subject: str  # plural, such as "sites"
    columns: Mapping[str, str]
    example: str  # a header that would do
    max_rows: int
    shape: Literal["point", "polygon"] | None = None
    is_strict: bool = False  # for short tables of bare numbers, where a shifted cell would pass unnoticed
    units: Mapping[str, Mapping[str, float]] | None = None  # if given, a header with any other unit is not that key
    compose: Callable[[list[str]], str | None] | None = None  # the key of a header whose every word is understood
    telltales: Mapping[str, str] = field(default_factory=dict)  # words that make a key likely, but not certain
    stated: Mapping[str, Match | None] | None = None  # by the spelling of a header; None if no scenario key says

    @cached_property
    def names(self) -> dict[str, Match]:
        found: dict[str, Match] = {}
        for key, names in self.columns.items():
            for rank, name in enumerate(names.split(",")):
                found.setdefault("".join(_bare(header_words(name))), Match(key, rank, None))
        return found

    @property
    def setting(self) -> str:
        return f"columns.{self.subject}"

    def told(self, meanings: Mapping[str, str]) -> "Schema":
        """With what a scenario says that each header means."""
        return replace(self, stated={spelling(header): self._stated(header, to) for header, to in meanings.items()})

    def match(self, header: str) -> Match | None:
        """Case, spaces, punctuation and a unit make no difference. A strict table's names may have any ending."""
        if self.stated and spelling(header) in self.stated:
            return self.stated[spelling(header)]
        parts = header_words(header)
        if self.units and len(rest := [word for word in parts if word not in _UNIT_WORDS]) == len(parts) - 1:
            owner = self.match(" ".join(rest))
            if not rest or (owner and owner.key in self.units and not owner.unit):
                return Match(f"{owner.key}_{UNIT}" if owner else UNIT, COMPOSED, None)
        if len(parts) == 1 and (joined := _JOINED_UNIT.fullmatch(parts[0])) and joined[1] in self.names:
            parts = [joined[1], joined[2]]
        for name in (_bare(parts), parts[:1] if self.is_strict else []):
            if name and (match := self.names.get("".join(name))) and self.fits(match.key, parts):
                return match._replace(unit=next(iter(units_in(parts)), None))
        if self.compose and (key := self.compose(parts) or "") in self.columns:
            if key not in (self.units or {}):
                return Match(key, COMPOSED, None)
            if self.fits(key, parts):
                return Match(key, COMPOSED, next(iter(units_in(parts)), None))
        return None

    def fits(self, key: str, parts: list[str]) -> bool:
        """Whether a header's words name at most one unit, of the kind that the key has."""
        if self.units is None:
            return True
        own = self.units.get(key, {})
        factors = {own.get(unit) for unit in units_in(parts)}
        return None not in factors and len(factors) < 2 and not (own and {*DEGREES, "bytes"} & set(parts))

    def score(self, headers: Iterable[str]) -> int:
        return len({match.key for match in map(self.match, headers) if match})

    def _stated(self, header: str, meaning: str) -> Match | None:
        if meaning == UNUSED:
            return None
        if meaning == UNIT or meaning in [f"{key}_{UNIT}" for key in self.units or {}]:
            return Match(meaning, STATED, None)
        key, _, unit = (meaning, "", "") if meaning in self.columns else meaning.rpartition("_")
        units = (self.units or {}).get(key, {})
        if key not in self.columns or (unit and unit not in units):
            raise InputError(
                f"{self.setting}: {shown(header)} cannot mean {shown(meaning)}. Write {UNUSED} or one of "
                f"{', '.join(self.columns)}; a length or a rate may end in its unit, such as _ft or _bps"
            )
        own = [word for word in header_words(header)[1:] if word in units]
        if own and unit and units[unit] not in map(units.get, own):
            raise InputError(f"{self.setting}: {shown(header)} is not in {unit}. Write {key}_{own[0]}, or rename it")
        return Match(key, STATED, unit or next(iter(own), None))


def meaning_of(key: str, unit: str | None) -> str:
    """As a scenario writes it."""
    return f"{key}_{unit}" if unit else key
