"""From the rows of a sheet or the features of a map to a `Table`, keeping only the cells that are needed."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import shapely

from fdflow.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import Cell, as_text, trim
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.schema import Schema, words
from fdflow.scenario.reading.table import Table, choose_columns

HEADER_ROWS = 50  # how far down a header is looked for
MAX_COLUMNS = 2000

Row = tuple[int, Sequence[Cell]]  # its number and its cells


def find_header(rows: Sequence[Row], schema: Schema) -> tuple[int, int]:
    """How many known names the likeliest header holds, and its position. Rows above it are titles."""
    scores = [schema.score(map(as_text, cells[:MAX_COLUMNS])) for _, cells in rows]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def no_header(name: str, schema: Schema) -> InputError:
    return InputError(f"{name}: no row names the columns of {schema.subject}. Add a header such as: {schema.example}")


def table_from_rows(name: str, header: Row, rows: Iterable[Row], schema: Schema, findings: Findings) -> Table:
    headers = list(map(as_text, header[1]))
    check_limit(name, len(headers), MAX_COLUMNS, "columns")
    kept: dict[int, list[Cell]] = {position: [] for position, text in enumerate(headers) if schema.match(text)}
    numbers = []
    for number, cells in rows:
        if all(cell in (None, "") for cell in cells) or list(cells) == headers:
            continue
        numbers.append(number)
        check_limit(name, len(numbers), schema.max_rows, schema.subject)
        for position, column in kept.items():
            column.append(cells[position] if position < len(cells) else None)
    found = [(text, kept.get(position, [])) for position, text in enumerate(headers)]
    columns, unused = choose_columns(name, schema, found, findings)
    shapes = None
    if "wkt" in columns:
        texts = np.array([as_text(cell) for cell in columns["wkt"].cells], dtype=object)
        try:
            shapes = shapely.from_wkt(texts, on_invalid="ignore")
        except NotImplementedError:
            raise InputError(f"{name}: it has curved shapes. Convert them to straight segments") from None
    return Table(name, columns, unused, np.array(numbers, np.int64), shapes=shapes)


class Features:
    """Gathers features, each of which may have other attributes than the last."""

    def __init__(self, name: str, schema: Schema) -> None:
        self._name = name
        self._schema = schema
        self._cells: dict[str, list[Cell] | None] = {}
        self._shapes: list[shapely.Geometry | None] = []

    def __len__(self) -> int:
        return len(self._shapes)

    def add(self, attributes: Mapping[str, object], shape: shapely.Geometry | None) -> None:
        for header, value in attributes.items():
            if header not in self._cells:
                self._cells[header] = [] if self._schema.match(header) else None
                check_limit(self._name, len(self._cells), limits.MAX_ATTRIBUTES, "different attributes")
            if (cells := self._cells[header]) is not None:
                cells.extend([None] * (len(self) - len(cells)))
                cells.append(as_cell(value))
        self._shapes.append(shape)
        check_limit(self._name, len(self), self._schema.max_rows, self._schema.subject)

    def table(self, row_word: str, crs: str | None, findings: Findings, folders: Sequence[str] = ()) -> Table:
        merged: dict[str, tuple[str, list[Cell]]] = {}  # "Height" on some features and "height" on others are one
        for header, cells in self._cells.items():
            padded = [] if cells is None else cells + [None] * (len(self) - len(cells))
            spelling = " ".join(words(header))
            first, earlier = merged.get(spelling, (header, padded))
            merged[spelling] = first, [b if a is None else a for a, b in zip(earlier, padded, strict=False)]
        columns, unused = choose_columns(self._name, self._schema, list(merged.values()), findings)
        shapes = np.array(self._shapes, dtype=object)
        return Table(self._name, columns, unused, np.arange(1, len(self) + 1), row_word, shapes, crs, folders)


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return trim(value)
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    return shown(type(value).__name__) if isinstance(value, list | dict) else str(value)
