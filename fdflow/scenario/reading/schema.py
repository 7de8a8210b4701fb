"""Which of a file's columns mean what."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from fdflow.scenario.reading.cells import DECIBELS, LENGTH_UNITS, RATE_UNITS

UNITS = {*LENGTH_UNITS, *RATE_UNITS, *DECIBELS}
FILLERS = {"in", "deg", "degree", "degrees", "decimal", "dd", "dms", "wgs84", "wgs", "84", "n", "e"}
_JOINED_UNIT = re.compile(r"(.{4,}?)(m|ft|[kmg]bps|db)")  # as in HeightFt


def words(text: str) -> list[str]:
    """Lower-case words, without accents or punctuation."""
    plain = unicodedata.normalize("NFKD", text[:200].casefold())
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    return re.findall(r"[^\W_]+", re.sub(r"\b([kmg])b(?:its?)?/s(?:ec)?\b", r"\1bps", plain.replace("_", " ")))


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

    @cached_property
    def names(self) -> dict[str, Match]:
        found: dict[str, Match] = {}
        for key, names in self.columns.items():
            for rank, name in enumerate(names.split(",")):
                found.setdefault("".join(_bare(words(name))), Match(key, rank, None))
        return found

    def match(self, header: str) -> Match | None:
        """Case, spaces, punctuation and a unit make no difference. A strict table's names may have any ending."""
        parts = words(header)
        unit = next((word for word in parts if word in UNITS), None)
        if len(parts) == 1 and (joined := _JOINED_UNIT.fullmatch(parts[0])) and joined[1] in self.names:
            return self.names[joined[1]]._replace(unit=joined[2])
        for spelling in (_bare(parts), parts[:1] if self.is_strict else []):
            if spelling and (match := self.names.get("".join(spelling))):
                return match._replace(unit=unit)
        return None

    def score(self, headers: Iterable[str]) -> int:
        return len({match.key for match in map(self.match, headers) if match})
