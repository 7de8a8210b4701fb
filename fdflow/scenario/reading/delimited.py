"""CSV with any common separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import trim, unguarded
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import HEADER_ROWS, Row, find_header, no_header, table_from_rows
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import open_text

SEPARATORS = ",;\t| "


def read_delimited(file: InputFile, schema: Schema, findings: Findings) -> Table:
    """The separator is the one under which a row names the most columns."""
    with open_text(file, findings) as stream:
        _check_extent(file.name, stream, schema)
        stream.seek(0)
        head = list(islice(filter(str.strip, stream), HEADER_ROWS))
        trials = {mark: find_header([_split_alone(line, mark) for line in head], schema) for mark in SEPARATORS}
        separator = max(SEPARATORS, key=lambda mark: trials[mark][0] - 1.5 * (mark == " "))
        score, position = trials[separator]
        if not score:
            raise no_header(file.name, schema)
        stream.seek(0)
        lines = enumerate(stream, 1)
        number = next(islice((number for number, line in lines if line.strip()), position, None))
        rows = _split(file.name, chain([head[position]], stream), separator, number - 1)
        header = next(rows)
        if any(_holds_rows(str(cell), separator, len(header[1])) for cell in header[1]):
            raise InputError(f"{file.name}: row {number}, the header, has an unclosed quote. Close or remove it")
        checked = _check_widths(file.name, rows, header, separator, schema, findings)
        return table_from_rows(file.name, header, checked, schema, findings)


def _check_extent(name: str, stream: TextIO, schema: Schema) -> None:
    """One pass that keeps nothing, so that an oversized table costs no memory."""
    rows = 0
    for number, line in enumerate(iter(lambda: stream.readline(limits.MAX_LINE_CHARACTERS + 1), "")):
        rows += bool(line.strip(",;\t| \n"))
        if len(line) > limits.MAX_LINE_CHARACTERS or rows > schema.max_rows or number > limits.MAX_LINES:
            check_limit(name, len(line), limits.MAX_LINE_CHARACTERS, "characters in a line")
            check_limit(name, rows - HEADER_ROWS, schema.max_rows, schema.subject)
            check_limit(name, number, limits.MAX_LINES, "lines")


def _split_alone(line: str, separator: str) -> Row:
    """One line by itself, so that a stray quote in a title does no harm."""
    try:
        return next(_split("", [line], separator, 0), (0, []))
    except InputError:
        return 0, []


def _split(name: str, lines: Iterable[str], separator: str, number: int) -> Iterator[Row]:
    if separator == " ":
        lines = (f"{line.strip()}\n" for line in lines)
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            number += 1
            yield number, [_unguard(cell) for cell in cells]
    except csv.Error as error:
        raise InputError(f"{name}: row {number + 1} cannot be read ({error}). Look for an unclosed quote") from None


def _unguard(cell: str) -> str:
    """Exports write ="007" to keep a spreadsheet from dropping the zeros, and '-7 to keep it from computing."""
    guarded = cell.startswith('="') and re.fullmatch(r'="([^"]*)"', cell)
    return trim(guarded[1] if guarded else unguarded(cell))


def _check_widths(
    name: str, rows: Iterable[Row], header: Row, separator: str, schema: Schema, findings: Findings
) -> Iterator[Row]:
    """A row of another width than its header has its values under the wrong names, or was cut short."""
    width = len(header[1])
    named = max(position for position, text in enumerate(header[1], 1) if text)
    report = findings.fault if schema.is_strict else findings.doubt
    usual = None
    for number, cells in rows:
        if not any(cells) or (len(cells) != width and str(cells[0]).startswith(("#", "```"))):
            continue
        usual = usual or len(cells)
        if any(_holds_rows(str(cell), separator, named) for cell in cells):
            findings.fault(f"{name}: an unclosed quote swallows the rows below it. Close or remove it", f"row {number}")
        elif any(cells[width:]):
            findings.fault(
                f"{name}: more cells than the header has. Put quotes around text or decimals that hold {separator!r}",
                f"row {number}",
            )
            continue
        elif len(cells) < named or len(cells) > max(width, usual):
            report(f"{name}: not as many cells as the header has. Check that none is shifted or lost", f"row {number}")
        yield number, cells


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """A note may have line breaks, but its later lines do not have as many cells as a row."""
    return "\n" in cell and any(line.count(separator) >= max(width - 1, 1) for line in cell.split("\n")[1:])
