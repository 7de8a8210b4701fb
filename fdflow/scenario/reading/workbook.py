"""Excel workbooks."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from typing import Any

import openpyxl

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import Cell
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import HEADER_ROWS, Row, as_cell, find_header, no_header, table_from_rows
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table, listed

SHEET_ROWS = 1_048_576  # Excel's own limit


def read_workbook(file: InputFile, schema: Schema, findings: Findings) -> Table:
    try:
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            formulas, results = (_open(stack, file, data_only) for data_only in (False, True))
            title = _choose_sheet(file, results, schema, findings)
            name = f"{file.name}, sheet {shown(title)}"
            rows = _rows(name, formulas[title], results[title])
            head = list(islice(rows, HEADER_ROWS))
            _, position = find_header(head, schema)
            return table_from_rows(name, head[position], chain(head[position + 1 :], rows), schema, findings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes its parsers raise
        raise InputError(f"{file.name}: the workbook cannot be read ({shown(error)}). Save it again") from None


def _open(stack: ExitStack, file: InputFile, data_only: bool) -> openpyxl.Workbook:
    stream = stack.enter_context(file.path.open("rb"))
    book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)
    return stack.enter_context(closing(book))


def _choose_sheet(file: InputFile, book: openpyxl.Workbook, schema: Schema, findings: Findings) -> str:
    sheets = [
        sheet
        for sheet in book.worksheets
        if (sheet.title == file.part if file.part else sheet.sheet_state == "visible")
    ]
    if not sheets:
        raise InputError(f"{file.name}: no sheet {shown(file.part)}. Name one of {listed(book.sheetnames)}")
    scores = {
        sheet.title: find_header(list(islice(_rows(file.name, sheet, sheet), HEADER_ROWS)), schema)[0]
        for sheet in sheets
    }
    best = max(scores, key=lambda title: scores[title])
    if not scores[best]:
        raise no_header(file.name, schema)
    if rivals := [title for title, score in scores.items() if title != best and score >= min(scores[best], 3)]:
        findings.doubt(
            f"{file.name}: only sheet {shown(best)} was read, but {listed(rivals)} may hold {schema.subject} too. "
            "Merge them, or put #SHEET after the file's name"
        )
    return best


def _rows(name: str, formulas: Any, results: Any) -> Iterator[Row]:
    """The rows that hold anything. Stored results are parsed only as far as a formula needs them."""
    formulas.reset_dimensions()  # many programs state them wrongly
    results.reset_dimensions()
    stored = enumerate(results.iter_rows(), 1)
    count = 0
    for number, cells in enumerate(formulas.iter_rows(), 1):
        count += len(cells)
        check_limit(name, count, limits.MAX_SHEET_CELLS, "cells")
        check_limit(name, number, SHEET_ROWS, "rows")
        if any(cell.data_type == "f" for cell in cells):
            outcomes = next(row for at, row in stored if at == number)
            cells = [_outcome(cell, outcome) for cell, outcome in zip(cells, outcomes, strict=True)]
        if any(cell.value is not None for cell in cells):
            yield number, [_value(cell) for cell in cells]


def _outcome(cell: Any, stored: Any) -> Any:
    """A formula that was never calculated stays a formula, which is no number, and does not pass for a blank."""
    return cell if stored.value is None and stored.data_type == "n" else stored


def _value(cell: Any) -> Cell:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # 7 that is shown as 007
    return as_cell(cell.value)
