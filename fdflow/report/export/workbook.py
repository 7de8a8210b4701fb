"""The bill as an Excel workbook, with the kits, the work orders and where to deliver."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from fdflow.report.tables import Tables, rounded
from fdflow.report.text import one_line

_AUTHOR = "fdflow"
_PROPERTIES = "docProps/core.xml"
_PROPERTIES_BYTES = 4096
_MOST_CHARACTERS = 32_767  # in one of Excel's cells
_WIDEST_COLUMN = 70
_WHOLE, _CENTS, _TEXT = "#,##0", "#,##0.00", "@"


def workbook(tables: Tables) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = book.properties.lastModifiedBy = _AUTHOR
    book.properties.title = one_line(tables.record.scenario.settings.name)
    sheets = {"Bill": tables.materials, "Totals": _totals(tables.materials)}
    if len(tables.kits.columns):
        sheets |= {"Kits": tables.kits, "Sites": _sites(tables), "Work orders": tables.orders}
    for title, table in sheets.items():
        _add_sheet(book, title, table)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def is_untouched_export(file: io.BufferedIOBase) -> bool:
    """One that was saved again may hold a buyer's quotes, and counts as the user's own."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open(_PROPERTIES) as properties:
            return f"lastModifiedBy>{_AUTHOR}<".encode() in properties.read(_PROPERTIES_BYTES)
    except (zipfile.BadZipFile, KeyError):
        return False


def _totals(bill: pd.DataFrame) -> pd.DataFrame:
    """On a sheet of their own, so that the bill can be sorted, filtered and summed."""
    stages = bill.groupby("stage") if "stage" in bill and bill["stage"].max() > 1 else ()
    rows = [*((f"stage {stage!s}", lines["cost"].sum()) for stage, lines in stages), ("total", bill["cost"].sum())]
    return pd.DataFrame(rows, columns=["for", "cost"])


def _sites(tables: Tables) -> pd.DataFrame:
    """Those that get a kit, with the columns of the sites file that no plan reads."""
    costs, own = tables.kits.groupby("site")["cost"].sum(), tables.record.scenario.sites
    sites = rounded(tables.sites.loc[tables.sites["id"].isin(costs.index), ["id", "lat", "lon"]])
    notes = pd.DataFrame([dict(own.notes_of(site)) for site in sites.index], index=sites.index)
    return pd.concat([sites.assign(cost=sites["id"].map(costs)), notes], axis=1)


def _add_sheet(book: Workbook, title: str, table: pd.DataFrame) -> None:
    sheet, formats = book.create_sheet(title), []
    for number, (name, column) in enumerate(table.items(), 1):
        longest = max(len(str(cell)) for cell in (name, *column))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 4, _WIDEST_COLUMN)
        is_whole = pd.api.types.is_integer_dtype(column)
        formats.append((_WHOLE if is_whole else _CENTS) if name in ("unit_price", "cost") else None)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(formats))}{len(table) + 1}"
    headers = _cells(sheet, table.columns, formats)
    for header in filter(None, headers):
        header.font = Font(bold=True)
    sheet.append(headers)
    for row in table.itertuples(index=False, name=None):
        sheet.append(_cells(sheet, row, formats))


def _cells(sheet: Any, values: Iterable[Any], formats: Sequence[str | None]) -> list[Cell | None]:
    cells: list[Cell | None] = []
    for value, number_format in zip(values, formats, strict=True):
        if value == "" or pd.isna(value):
            cells.append(None)
        elif isinstance(value, str):
            cells.append(cell := WriteOnlyCell(sheet, one_line(value)[:_MOST_CHARACTERS]))
            cell.data_type, cell.number_format = "s", _TEXT  # so that "=1+1" is no formula, even once it is edited
        else:
            cells.append(cell := WriteOnlyCell(sheet, value))
            cell.number_format = number_format or cell.number_format
    return cells
