"""What reading turns up, gathered so that the user hears of every fault at once."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from fdflow.core.errors import InputError

EXAMPLES = 10  # places listed for each kind of fault or doubt


@dataclass(frozen=True)
class Notice:
    """A doubt about the input that does not stop planning. `count` is how many rows or features it concerns."""

    message: str
    count: int = 1


def shown(value: object) -> str:
    """A user's text in quotes: short, on one line, and with no control character for a terminal to obey."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def as_key(text: str) -> str:
    """A user's text as the key of a line to copy into a scenario."""
    return json.dumps(text[:200], ensure_ascii=not text.isprintable())


class Reading(NamedTuple):
    meaning: str
    is_sure: bool


@dataclass
class _Kind:
    places: list[str] = field(default_factory=list)
    count: int = 0
    unlisted: int = 0

    def add(self, place: str, count: int) -> None:
        self.count += count
        if place and len(self.places) < EXAMPLES:
            self.places.append(place)
        else:
            self.unlisted += count

    def listed(self) -> list[str]:
        return [*self.places, f"and {self.unlisted:,} more"] if self.places and self.unlisted else self.places


class Findings:
    """Faults stop the run, doubts become warnings, and facts say how a file was understood.

    A `message` holds the file, the kind of fault and its remedy; a `place` holds the row and its value. Those with
    the same message are counted together. `is_resuming` says that a stored run was made from these files already.
    """

    def __init__(self, *, is_resuming: bool = False) -> None:
        self._is_resuming = is_resuming
        self.facts: list[str] = []
        self.readings: dict[str, dict[str, Reading]] = {}  # by a key such as "values.role", then by the file's text
        self.headers: dict[str, set[str]] = {}  # by a key such as "columns.sites"
        self.other_currency = ""  # that of the sites' prices, if `cost.currency` names another
        self._faults: dict[str, _Kind] = {}
        self._doubts: dict[str, _Kind] = {}

    def fault(self, message: str, place: str = "") -> None:
        self._faults.setdefault(message, _Kind()).add(place, 1)

    def fault_unless_resuming(self, message: str) -> None:
        """For input that earlier versions planned, whose stored runs must still be finished."""
        (self.doubt if self._is_resuming else self.fault)(message)

    def doubt(self, message: str, place: str = "", count: int = 1) -> None:
        self._doubts.setdefault(message, _Kind()).add(place, count)

    def fact(self, message: str) -> None:
        self.facts.append(message)

    def read_as(self, key: str, text: str, meaning: str, is_sure: bool = True) -> None:
        """Note what a header or a value was taken to mean, for `fdflow init` to write under `key`."""
        readings = self.readings.setdefault(key, {})
        if text not in readings or not is_sure:
            readings[text] = Reading(meaning, is_sure)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.fault(str(error))

    def notices(self) -> tuple[Notice, ...]:
        return tuple(
            Notice(f"{message} ({'; '.join(kind.listed())})" if kind.places else message, kind.count)
            for message, kind in self._doubts.items()
        )

    def raise_faults(self, *, with_doubts: bool = True) -> None:
        if not self._faults:
            return
        faults = ["\n    ".join([message, *kind.listed()]) for message, kind in self._faults.items()]
        if len(faults) == 1 and not (with_doubts and self._doubts):
            raise InputError(faults[0])
        total = sum(kind.count for kind in self._faults.values())
        warnings = [f"warning: {notice.message}" for notice in self.notices() if with_doubts]
        heading = f"{total:,} fault{'s' * (total > 1)} in the input"
        raise InputError("\n  ".join([heading, *faults, *warnings]))
