"""What every format is read into: the columns that mean something, and a shape for each row if it has one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.errors import InputError
from fdflow.model.arrays import Floats, Ints
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import Cell, as_text, is_given, parse_quantity, usual_decimal_mark
from fdflow.scenario.reading.schema import Match, Schema, words

Shapes = NDArray[Any]  # of shapely geometries, or None
Position = int | np.integer[Any]
Report = Callable[[str, str], None]  # `Findings.fault` or `Findings.doubt`


class Column(NamedTuple):
    header: str
    unit: str | None
    cells: Sequence[Cell]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: Mapping[str, Column]  # by the schema's keys
    unused: Sequence[str]  # the other headers
    row_numbers: Ints  # as the user's own program counts them
    row_word: str = "row"
    shapes: Shapes | None = None
    crs: str | None = None
    folders: Sequence[str] = field(default=())  # of a KML file

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, row: Position) -> str:
        label = as_text(self.columns["id"].cells[int(row)]) if "id" in self.columns else ""
        return f"{self.row_word} {self.row_numbers[row]}" + (f", {shown(label)}" if label else "")

    def take(self, rows: Ints) -> "Table":
        picks = rows.tolist()
        return replace(
            self,
            columns={key: col._replace(cells=[col.cells[row] for row in picks]) for key, col in self.columns.items()},
            row_numbers=self.row_numbers[rows],
            shapes=None if self.shapes is None else self.shapes[rows],
            folders=[self.folders[row] for row in picks] if self.folders else (),
        )

    def texts(self, key: str) -> list[str]:
        return list(map(as_text, self.columns[key].cells)) if key in self.columns else [""] * len(self)

    def parse(self, key: str, parser: Callable[[Cell], float], report: Report, is_required: bool = False) -> Floats:
        """A number for each row: NaN where there is none, or where a bad one was reported."""
        values = np.full(len(self), np.nan)
        if key not in self.columns:
            return values
        header, _, cells = self.columns[key]
        for row, cell in enumerate(cells):
            try:
                if is_given(cell):
                    values[row] = parser(cell)
                elif is_required:
                    raise ValueError("is missing; fill it in or remove the row")
            except ValueError as error:
                report(f"{self.name}: correct {shown(header)} where it {error}", self._with_value(row, cell))
        return values

    def numbers(
        self,
        key: str,
        units: Mapping[str, float],
        report: Report,
        within: tuple[float, float] = (-math.inf, math.inf),
        *,
        unit: str = "",
        is_required: bool = False,
    ) -> Floats:
        """A cell's own unit comes first, then the header's, then `unit`."""
        factor = units.get((self.columns[key].unit if key in self.columns else None) or unit, 1.0)

        def parser(cell: Cell) -> float:
            value = parse_quantity(cell, units, factor, lambda: self._decimal_mark)
            if value < 0 <= within[0]:
                raise ValueError("is negative")
            if not within[0] <= value <= within[1]:
                raise ValueError(f"is not from {within[0]:,.0f} to {within[1]:,.0f}; check its sign and unit")
            return value

        return self.parse(key, parser, report, is_required)

    def require(self, schema: Schema, *keys: str) -> None:
        if missing := [key for key in keys if key not in self.columns]:
            headers = [*(column.header for column in self.columns.values()), *self.unused]
            raise InputError(
                f"{self.name}: no column for {' or '.join(missing)} among {listed(headers)}. "
                f"Name the columns like this: {schema.example}"
            )

    def explain(self, schema: Schema, findings: Findings) -> None:
        """Say how the columns were read, and doubt any that looks like one that is missing."""
        read = ", ".join(f"{key} from {shown(column.header)}" for key, column in self.columns.items())
        unused = f"; not used: {listed(self.unused)}" if self.unused else ""
        findings.fact(f"{self.name}: {read or 'no known columns'}{unused}")
        missing = {name: match.key for name, match in schema.names.items() if match.key not in self.columns}
        for header in self.unused[:1000]:
            parts = words(header)
            near = [missing[word] for word in parts if word == missing.get(word) and len(word) > 4]
            for spelling in ("".join(parts), "".join(parts[:-1])):
                near += [missing[name] for name in get_close_matches(spelling, missing, n=1, cutoff=0.8)]
            if near and not schema.match(header):
                usual = schema.columns[near[0]].split(",")[0]
                findings.doubt(f"{self.name}: column {shown(header)} is not used. If it means {usual}, rename it so")

    def _with_value(self, row: int, cell: Cell) -> str:
        return f"{self.place(row)}: {shown(as_text(cell))}" if as_text(cell) else self.place(row)

    @cached_property
    def _decimal_mark(self) -> str | None:
        return usual_decimal_mark(chain.from_iterable(col.cells for key, col in self.columns.items() if key != "id"))


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:20])) + (", ..." if len(names) > 20 else "") or "none"


def choose_columns(
    name: str, schema: Schema, found: Sequence[tuple[str, Sequence[Cell]]], findings: Findings
) -> tuple[dict[str, Column], list[str]]:
    """The best-named column with any content for each key, and the headers of the rest."""
    candidates: list[tuple[bool, Match, int]] = [
        (all(cell in (None, "") for cell in cells), match, position)
        for position, (header, cells) in enumerate(found)
        if (match := schema.match(header))
    ]
    chosen: dict[str, tuple[Match, int]] = {}
    for is_empty, match, position in sorted(candidates, key=lambda item: (item[0], item[1].rank, not item[1].unit)):
        best, best_position = chosen.setdefault(match.key, (match, position))
        if match == best and not is_empty and found[position][1] != found[best_position][1]:
            rivals = f"{shown(found[best_position][0])} and {shown(found[position][0])}"
            findings.fault(f"{name}: columns {rivals} both give {match.key}, and differ. Remove or rename one")
    columns = {
        key: Column(found[chosen[key][1]][0], chosen[key][0].unit, found[chosen[key][1]][1])
        for key in schema.columns
        if key in chosen
    }
    used = {position for _, position in chosen.values()}
    return columns, [header for position, (header, _) in enumerate(found) if header and position not in used]
