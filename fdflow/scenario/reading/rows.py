"""From the rows of a sheet or the features of a map to a `Table`, keeping only the cells that are needed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import Cell, as_text, trim
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.schema import Schema, spelling
from fdflow.scenario.reading.table import SAMPLE_ROWS, Table, naming_remedy, table_maker

HEADER_ROWS = 50  # how far down a header is looked for
MAX_COLUMNS = 2000
DAMAGED = shapely.Point(np.inf, np.inf)  # stands for a shape that cannot be read, where None is no shape at all

Row = tuple[int, Sequence[Cell]]  # its number and its cells


def find_header(rows: Sequence[Row], schema: Schema) -> tuple[int, int]:
    """How many known names the likeliest header holds, and its position. Rows above it are titles."""
    scores = [schema.score(map(as_text, cells[:MAX_COLUMNS])) for _, cells in rows]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def no_header(name: str, schema: Schema) -> InputError:
    return InputError(f"{name}: no row names the columns of {schema.subject}. {naming_remedy(schema)}")


def table_from_rows(name: str, header: Row, rows: Iterable[Row], schema: Schema, findings: Findings) -> Table:
    headers = list(map(as_text, header[1]))
    check_limit(name, len(headers), MAX_COLUMNS, "columns")
    kept: dict[int, list[Cell]] = {position: [] for position, text in enumerate(headers) if schema.match(text)}
    samples: dict[int, list[Cell]] = {position: [] for position in range(len(headers)) if position not in kept}
    numbers = []
    for number, cells in rows:
        if all(cell in (None, "") for cell in cells) or list(cells) == headers:
            continue
        numbers.append(number)
        check_limit(name, len(numbers), schema.max_rows, schema.subject)
        for position, column in (kept | samples if len(numbers) <= SAMPLE_ROWS else kept).items():
            column.append(cells[position] if position < len(cells) else None)
    found = [(headers[position], cells) for position, cells in sorted((kept | samples).items())]
    return with_wkt_shapes(table_maker(name, schema, found, findings)(np.array(numbers, np.int64)))


def with_wkt_shapes(table: Table) -> Table:
    if "wkt" in table.columns:
        try:
            texts = [" ".join(text.split()) for text in table.texts("wkt")]  # GEOS knows only plain spaces
            return replace(table, shapes=shapely.from_wkt(np.array(texts, object), on_invalid="ignore"))
        except NotImplementedError:
            raise InputError(f"{table.name}: it has curved shapes. Convert them to straight segments") from None
    return table


class Features:
    """Gathers features, each of which may have other attributes than the last."""

    def __init__(self, name: str, schema: Schema) -> None:
        self._name = name
        self._schema = schema
        self._cells: dict[str, list[Cell] | None] = {}
        self._samples: dict[str, list[Cell]] = {}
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
            elif len(sample := self._samples.setdefault(header, [])) < SAMPLE_ROWS:
                sample.append(as_cell(value))
        self._shapes.append(shape)
        check_limit(self._name, len(self), self._schema.max_rows, self._schema.subject)

    def table(self, row_word: str, crs: str | None, findings: Findings, folders: Sequence[str] = ()) -> Table:
        merged: dict[str, tuple[str, list[Cell]]] = {}  # "Height" on some features and "height" on others are one
        for header, cells in self._cells.items():
            padded = self._samples[header] if cells is None else cells + [None] * (len(self) - len(cells))
            first, earlier = merged.get(spelling(header), (header, padded))
            merged[spelling(header)] = first, [b if a is None else a for a, b in zip(earlier, padded, strict=False)]
        make = table_maker(self._name, self._schema, list(merged.values()), findings)
        shapes = np.array(self._shapes, dtype=object)
        return make(np.arange(1, len(self) + 1), row_word, shapes, crs, folders)


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return trim(value)
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    if isinstance(value, list | dict) and all(item is None for item in value):
        return None
    if isinstance(value, list) and len(value) in (2, 3) and all(isinstance(item, int | float | None) for item in value):
        return str([item for item in value if item is not None])  # a position
    return shown(type(value).__name__) if isinstance(value, list | dict) else str(value)
