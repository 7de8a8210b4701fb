"""The columns of the sites file that no plan depends on, such as an address. Installers get them as they are."""

import re
from dataclasses import replace

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.cells import as_text
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.schema import STATED, Match, Schema, spelling
from fdflow.scenario.reading.table import Table

_MOST_COLUMNS = 40  # more would not fit on a site's page
_MOST_CHARACTERS = 1000
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # no page or workbook can hold them


def read_notes(file: InputFile, table: Table, schema: Schema) -> list[dict[str, str]]:
    """For each row of the table, which was read from this file, by header. Blank cells are left out."""
    columns = {name.header: list(map(as_text, name.cells)) for name in table.sources("id")[1:]}
    columns |= _unused_columns(file, table, schema)
    return [
        {header: _CONTROLS.sub(" ", texts[row][:_MOST_CHARACTERS]) for header, texts in columns.items() if texts[row]}
        for row in range(len(table))
    ]


def _unused_columns(file: InputFile, table: Table, schema: Schema) -> dict[str, list[str]]:
    """A reader keeps only a sample of a column that has no meaning, so each is given one and the file is read again."""
    headers = sorted(table.unused, key=lambda header: not table.unused[header])[:_MOST_COLUMNS]
    if not headers:
        return {}
    stated = {spelling(header): Match(f"note {number}", STATED, None) for number, header in enumerate(headers)}
    try:
        whole = read_table(file, replace(schema, stated={**(schema.stated or {}), **stated}), Findings())
    except InputError as error:
        table.doubt(f"its further columns will not be on the installers' pages ({error})")
        return {}
    columns = {}
    for match in stated.values():
        if column := whole.columns.get(match.key):
            by_number = dict(zip(whole.row_numbers.tolist(), column.cells, strict=False))
            columns[column.header] = [as_text(by_number.get(number)) for number in table.row_numbers.tolist()]
    return columns


def merged_notes(notes: list[dict[str, str]], site_of: list[int]) -> tuple[dict[str, str], ...]:
    """A site of several nodes has the different texts of them all. Empty if no site has any."""
    texts: list[dict[str, dict[str, None]]] = [{} for _ in range(max(site_of) + 1)]
    for own, site in zip(notes, site_of, strict=True):
        for header, text in own.items():
            texts[site].setdefault(header, {})[text] = None
    return tuple({header: "; ".join(each) for header, each in own.items()} for own in texts) if any(notes) else ()
