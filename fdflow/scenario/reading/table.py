"""What every format is read into: the columns that mean something, and a shape for each row if it has one."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import Cell, as_text, decimal_marks, is_given, may_be_thousands, parse_quantity
from fdflow.scenario.reading.schema import COMPOSED, UNIT, Match, Schema

SAMPLE_ROWS = 200  # of a column that is not read, to tell whether it bears on the plan
_ANGLES = ("lat", "lon")
_TEXTS = ("id", "from", "to", "pair", "role", "status", "medium", "wkt", "crs")
_NEVER_COMPARED = ("wkt", "crs", "pair", "position", "lat_lon", "lon_lat")

Shapes = NDArray[Any]  # of shapely geometries, or None
Position = int | np.integer[Any]
Report = Callable[[str, str], None]  # `Table.fault` or `Table.doubt`


class Column(NamedTuple):
    header: str
    unit: str | None
    cells: Sequence[Cell]
    rivals: tuple["Column", ...] = ()  # other columns that give the same fact, best first

    def take(self, rows: list[int]) -> "Column":
        rivals = tuple(rival.take(rows) for rival in self.rivals)
        return self._replace(cells=[self.cells[row] for row in rows], rivals=rivals)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: Mapping[str, Column]  # by the schema's keys
    unused: Mapping[str, Sequence[str]]  # the other headers, each with some of its values
    findings: Findings  # takes what is found in it
    row_numbers: Ints  # as the user's own program counts them
    row_word: str = "row"
    shapes: Shapes | None = None
    crs: str | None = None
    folders: Sequence[str] = ()  # of a KML file

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, row: Position) -> str:
        label = as_text(self.columns["id"].cells[int(row)]) if "id" in self.columns else ""
        return f"{self.row_word} {self.row_numbers[row]}" + (f", {shown(label)}" if label else "")

    def fault(self, message: str, place: str = "") -> None:
        self.findings.fault(f"{self.name}: {message}", place)

    def doubt(self, message: str, place: str = "", count: int = 1) -> None:
        self.findings.doubt(f"{self.name}: {message}", place, count)

    def fact(self, message: str) -> None:
        self.findings.fact(f"{self.name}: {message}")

    def doubt_rows(self, concerned: Bools, message: str) -> None:
        for row in np.flatnonzero(concerned):
            self.doubt(message, self.place(row))

    def take(self, rows: Ints | Bools) -> "Table":
        picks = np.arange(len(self))[rows].tolist()
        return replace(
            self,
            columns={key: column.take(picks) for key, column in self.columns.items()},
            row_numbers=self.row_numbers[rows],
            shapes=None if self.shapes is None else self.shapes[rows],
            folders=[self.folders[row] for row in picks] if self.folders else (),
        )

    def texts(self, key: str) -> list[str]:
        return list(map(as_text, self.columns[key].cells)) if key in self.columns else [""] * len(self)

    def sources(self, *keys: str) -> list[Column]:
        """Every column that gives one of these keys, the best for each first."""
        columns = (self.columns[key] for key in keys if key in self.columns)
        return [source for column in columns for source in (column, *column.rivals)]

    @property
    def headers(self) -> list[str]:
        return [*(source.header for source in self.sources(*self.columns)), *self.unused]

    def without(self, *keys: str) -> "Table":
        dropped = {source.header: () for source in self.sources(*keys)}
        columns = {key: column for key, column in self.columns.items() if key not in keys}
        return replace(self, columns=columns, unused={**self.unused, **dropped})

    def parse(
        self, key: str, parser: Callable[[Cell], float], report: Report, is_required: bool = False, slack: float = 0.0
    ) -> Floats:
        """A number for each row: NaN where there is none, or where a bad one was reported."""
        return self._read(key, lambda _: parser, report, is_required, (slack, 0.0))

    def numbers(
        self,
        key: str,
        units: Mapping[str, float],
        report: Report,
        within: tuple[float, float] = (-math.inf, math.inf),
        *,
        unit: str = "",
        is_required: bool = False,
        datum: str = "",
    ) -> Floats:
        """A cell's own unit comes first, then the header's, then `unit`. A cell may end in a match of `datum`."""
        ending = re.compile(rf"(?i) ?\(?(?:{datum})\)?$")

        def parser_of(column: Column) -> Callable[[Cell], float]:
            factor = units.get(column.unit or unit, 1.0)
            marks = cache(lambda: decimal_marks(column.cells) or self._decimal_marks)

            def parser(cell: Cell) -> float:
                bare = ending.sub("", cell[:200]) if datum and isinstance(cell, str) else cell
                value = parse_quantity(bare, units, factor, marks)
                if value < 0 <= within[0]:
                    raise ValueError("is negative")
                if not within[0] <= value <= within[1]:
                    raise ValueError(f"is not from {within[0]:,.0f} to {within[1]:,.0f}; check its sign and unit")
                if 1000 * value <= within[1] < math.inf and may_be_thousands(cell) and not marks():
                    self.doubt(
                        f"a point in {shown(column.header)} was read as a decimal point. "
                        "If it parts thousands, remove it",
                        shown(cell),
                    )
                return value

            return parser

        return self._read(key, parser_of, report, is_required, (0.5, 0.02))

    def require(self, schema: Schema, *keys: str) -> None:
        if missing := [key for key in keys if key not in self.columns]:
            raise InputError(
                f"{self.name}: no column for {' or '.join(missing)} among {listed(self.headers)}. "
                f"{naming_remedy(schema)}"
            )

    def with_value(self, row: Position, cell: Cell) -> str:
        return f"{self.place(row)}: {shown(as_text(cell))}" if as_text(cell) else self.place(row)

    def _read(
        self,
        key: str,
        parser_of: Callable[[Column], Callable[[Cell], float]],
        report: Report,
        is_required: bool,
        slack: tuple[float, float],
    ) -> Floats:
        """Rivals fill the blanks, and are doubted where they differ by more than `slack`: absolute, then relative."""
        if key not in self.columns:
            return np.full(len(self), np.nan)
        column = self.columns[key]
        values = self._parse(column, parser_of(column), report)
        is_blank = np.array([not is_given(cell) for cell in column.cells], bool)
        for rival in column.rivals:
            others = self._parse(rival, parser_of(rival), self.doubt)
            for row in np.flatnonzero(np.abs(values - others) > slack[0] + slack[1] * np.abs(values)):
                self.doubt(
                    f"columns {shown(column.header)} and {shown(rival.header)} disagree on {key}, and "
                    'the first counts. Correct one, or call it "unused" under [columns]',
                    f"{self.place(row)}: {values[row]:.8g} and {others[row]:.8g}",
                )
            values = np.where(is_blank & np.isnan(values), others, values)
        for row in np.flatnonzero(is_blank & np.isnan(values) & is_required):
            message = f"correct {shown(column.header)} where it is missing; fill it in or remove the row"
            report(message, self.with_value(row, column.cells[int(row)]))
        return values

    def _parse(self, column: Column, parser: Callable[[Cell], float], report: Report) -> Floats:
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(column.cells):
            try:
                if is_given(cell):
                    values[row] = parser(cell)
            except ValueError as error:
                report(f"correct {shown(column.header)} where it {error}", self.with_value(row, cell))
        return values

    @cached_property
    def _decimal_marks(self) -> str:
        numbers = (column.cells for key, column in self.columns.items() if key not in (*_TEXTS, *_ANGLES))
        angles = (column.cells for key, column in self.columns.items() if key in _ANGLES)
        return decimal_marks(chain.from_iterable(numbers), chain.from_iterable(angles))


def listed(names: Iterable[str], most: int = 20) -> str:
    first = list(islice(names, most + 1))
    return ", ".join(map(shown, first[:most])) + (", ..." if len(first) > most else "") or "none"


def naming_remedy(schema: Schema) -> str:
    otherwise = "" if schema.stated is None else f", or say what yours mean under [{schema.setting}]"
    return f"Name the columns like this: {schema.example}{otherwise}"


def table_maker(
    name: str, schema: Schema, found: Sequence[tuple[str, Sequence[Cell]]], findings: Findings
) -> "partial[Table]":
    """Gives each key its best-named column with any content. Of a column that has no key, `found` holds a sample."""
    candidates: list[tuple[bool, Match, int]] = [
        (all(cell in (None, "") for cell in cells), match, position)
        for position, (header, cells) in enumerate(found)
        if (match := schema.match(header)) and (not match.key.endswith(UNIT) or _holds_units(cells, schema))
    ]
    best: dict[str, Match] = {}
    columns: dict[str, Column] = {}
    used = set()
    for is_empty, match, position in sorted(candidates, key=lambda item: (item[0], item[1].rank, not item[1].unit)):
        column = Column(found[position][0], match.unit, found[position][1])
        first = columns.setdefault(match.key, column)
        if (
            best.setdefault(match.key, match) == match
            and match.rank < COMPOSED
            and not is_empty
            and column.cells != first.cells
        ):
            rivals = f"{shown(first.header)} and {shown(column.header)}"
            findings.fault(f"{name}: columns {rivals} both give {match.key}, and differ. Remove or rename one")
        elif first is column:
            used.add(position)
        elif not is_empty and match.key not in _NEVER_COMPARED:
            columns[match.key] = first._replace(rivals=(*first.rivals, column))
            used.add(position)
    unused = {
        header: list(dict.fromkeys(as_text(cell) for cell in cells[:SAMPLE_ROWS] if is_given(cell)))
        for position, (header, cells) in enumerate(found)
        if header and position not in used
    }
    ordered = {key: columns[key] for key in (*schema.columns, *columns) if key in columns}
    return partial(Table, name, _with_units(name, schema, ordered, findings), unused, findings)


def _holds_units(cells: Sequence[Cell], schema: Schema) -> bool:
    """A "unit" may also be a flat's number."""
    known = {unit for units in (schema.units or {}).values() for unit in units}
    return any(as_text(cell).lower().rstrip(".") in known for cell in set(cells))


def _with_units(name: str, schema: Schema, columns: dict[str, Column], findings: Findings) -> dict[str, Column]:
    """A column of units is written into the bare numbers that it is for, as if they had been typed with it."""
    shared = []
    for key, units in (schema.units or {}).items():
        column, own = columns.get(key), columns.get(f"{key}_{UNIT}")
        if column is None or key in ("x", "y") or (source := own or columns.get(UNIT)) is None:
            continue
        named = [as_text(cell).rstrip(".") if is_given(cell) else "" for cell in source.cells]
        factors = {units.get(unit.lower()) for unit in named if unit}
        if own and column.unit and factors - {units[column.unit]}:
            both = f"{shown(column.header)} and {shown(own.header)}"
            findings.doubt(f"{name}: {both} disagree on the unit, and the first counts. Correct one")
        elif not column.unit and (own or factors != {None}):
            columns[key] = column._replace(cells=list(map(_with_unit, column.cells, named)))
            shared += [column.header] * (own is None and factors != {1.0})
    if len(shared) > 1:
        findings.doubt(
            f"{name}: {shown(columns[UNIT].header)} was taken as the unit of {listed(shared)}. "
            f"If it is not, give each its own under [{schema.setting}]"
        )
    return columns


def _with_unit(cell: Cell, unit: str) -> Cell:
    if cell is None or not unit or (isinstance(cell, str) and not cell[-1:].isdigit()):
        return cell
    return f"{cell:.16e} {unit}" if isinstance(cell, float) else f"{cell} {unit}"  # 1.250 would look like thousands
