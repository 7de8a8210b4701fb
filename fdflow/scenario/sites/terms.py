"""The site columns that only a catalogue has a use for: prices, values, limits, and the share that must survive."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.scenario.findings import shown
from fdflow.scenario.model import Sites
from fdflow.scenario.reading.cells import LENGTH_UNITS, NO, Cell, as_text, is_given, parse_switch, trim
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Column, Table, listed
from fdflow.scenario.settings.applicability import ADD_A_CATALOGUE
from fdflow.scenario.settings.keys import Settings

COLUMNS = {
    "fibre_cost": "fibre_cost, fiber cost, fibre price, fiber price, cost of fibre, cost of fiber",
    "site_cost": "site_cost, site price, cost of site",
    "relay_cost": "relay_cost, relay price, cost of relay, repeater cost",
    "survive_share": "survive_share, survival share",
    "can_relay": "can_relay, may relay, relay allowed, can repeat",
    "max_radios": "max_radios, maximum radios, radio limit, max antennas, maximum antennas",
    "value": "value, site value, customer value, lifetime value",
    "max_height": "max_height_m, max height agl, height limit, max allowed height, maximum allowed height",
}
_TELLTALES = {"fibre_cost": "fibre fiber", "site_cost": "cost price rent lease capex", "survive_share": "survive"}
_SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY CNY", "₹": "INR", "$": "USD CAD AUD NZD MXN SGD HKD BRL"}
_CODES = {*" ".join(_SIGNS.values()).split(), "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "ZAR", "KES", "NGN", "KRW"}
_CURRENCY = re.compile(rf"[{''.join(_SIGNS)}]|(?<![A-Z])(?:{'|'.join(sorted(_CODES))})(?![A-Z])", re.IGNORECASE)
_PERCENT = re.compile(r"%|(?<![A-Z])(?:percent|pct)(?![A-Z])", re.IGNORECASE)
_MONEY = "|".join([*map(re.escape, _SIGNS), *sorted(_CODES)])
_MULTIPLE = re.compile(rf"(?i)(?<![A-Z])(?:[KMT] ?(?:{_MONEY})|K|thousands?|millions?|tsd|mio)(?![A-Z])|000")
_THREE_PLACES = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_BLANK_PRICES = {"fibre_cost": np.inf, "site_cost": 0.0, "relay_cost": np.nan, "value": np.nan}
_THOUSANDS = {"k": 1000.0}
_MOST_PRICE = 1e9
_MOST_RADIOS = 1000  # no roof holds more, so the column means something else


def with_terms(schema: Schema) -> Schema:
    """A header may name its currency, as "Fibre cost (EUR)" does."""
    units = {**(schema.units or {}), "max_height": LENGTH_UNITS}
    terms = replace(schema, columns=COLUMNS, units=units, compose=None)

    def compose(parts: list[str]) -> str | None:
        match = terms.match(_PERCENT.sub("", _CURRENCY.sub("", " ".join(parts))))
        return match.key if match and match.key in COLUMNS else schema.compose(parts) if schema.compose else None

    columns, telltales = {**schema.columns, **COLUMNS}, {**schema.telltales, **_TELLTALES}
    return replace(schema, columns=columns, units=units, compose=compose, telltales=telltales)


def doubt_terms(table: Table, schema: Schema) -> None:
    """For the paper's model, which reads none of them."""
    wider = with_terms(schema)
    for header, samples in table.unused.items():
        if samples and (match := wider.match(header)) and match.key in COLUMNS:
            if match.key == "value" and not _holds_amounts(samples):
                continue
            table.doubt(
                f"column {shown(header)} is not used without a catalogue of radios. Call it "
                f'"unused" under [{schema.setting}], or {ADD_A_CATALOGUE}'
            )


def read_terms(table: Table, currency: str) -> dict[str, Floats]:
    """The fields of `Sites` for which the table has a column. A blank `can_relay` is left for the role to fill."""
    table = _without_other_values(table)
    _check_currencies(table, currency)
    plain = {key: _plain(key, column) for key, column in table.columns.items() if key in COLUMNS}
    table = replace(table, columns={**table.columns, **plain})
    terms = {}
    for key, blank in _BLANK_PRICES.items():
        if key in plain:
            terms[key] = np.nan_to_num(table.numbers(key, _THOUSANDS, table.fault, (0, _MOST_PRICE)), nan=blank)
            _doubt_thousands(table, plain[key], terms[key])
    if "survive_share" in plain:
        terms["survive_share"] = table.numbers("survive_share", {"pct": 0.01}, table.fault, (0, 1))
        _doubt_percent(table, plain["survive_share"], terms["survive_share"])
    if "can_relay" in plain:
        terms["can_relay"] = table.parse("can_relay", parse_switch, table.fault)
    if "max_radios" in plain:
        terms["max_radios"] = table.numbers("max_radios", {}, table.fault, (0, _MOST_RADIOS))
        for row in np.flatnonzero(terms["max_radios"] % 1 > 0):
            table.fault(f"correct {shown(plain['max_radios'].header)} where it is no whole number", table.place(row))
    if "max_height" in plain:
        terms["max_height_m"] = table.numbers("max_height", LENGTH_UNITS, table.fault, (0, 2000), datum=r"agl")
    return terms


def _without_other_values(table: Table) -> Table:
    """Many files have a column "value" of some other meaning, such as a map's label."""
    column = table.columns.get("value")
    if column is None or _holds_amounts(map(as_text, filter(is_given, column.cells))):
        return table
    if any(map(is_given, column.cells)):
        table.doubt(
            f"column {shown(column.header)} holds no amounts of money, so the sites have no value. Give what "
            'serving each is worth, or call it "unused" under [columns.sites]'
        )
    return table.without("value")


def _holds_amounts(texts: Iterable[str]) -> bool:
    return any(re.match(r"[+-]?[.,]?\d", trim(_CURRENCY.sub("", text[:200]))) for text in texts)


def doubt_mast_limits(table: Table, sites: Sites, settings: Settings) -> None:
    """The sites are the table's rows."""
    if sites.max_height_m is not None:
        table.doubt_rows(
            (sites.max_height_m > 0) & (sites.max_height_m < sites.height_m - 0.01),
            f"{shown(table.columns['max_height'].header)} is below the antenna, which stays where it is. "
            "It counts from the ground, and not from the roof: check it and its unit",
        )
    elif settings.cost.mast_per_m is not None:
        table.doubt(
            "cost.mast_per_m has no effect, since no column says how high an antenna may go. Add max_height_m, "
            'or call a column "max_height" under [columns.sites]'
        )


def _doubt_thousands(table: Table, column: Column, prices: Floats) -> None:
    """No price has three decimals, whatever mark the rest of its file uses for them."""
    header = shown(column.header)
    if _MULTIPLE.search(column.header):
        table.doubt(f"{header} was read as it stands, not as thousands or millions. Give it in the radios' unit")
    for row, cell in enumerate(column.cells):
        if isinstance(cell, str) and _THREE_PLACES.fullmatch(cell) and 0 < prices[row] < 1000:
            message = f"{header} was read with three decimals. If the mark parts thousands, remove it"
            table.doubt(message, table.with_value(row, cell))


def _doubt_percent(table: Table, column: Column, shares: Floats) -> None:
    """A workbook stores a cell that it shows as 50 % as 0.5."""
    if column.unit and 0 < np.nan_to_num(shares).max(initial=0) <= 0.01:
        table.doubt(
            f"{shown(column.header)} was read in per cent, so no share is above 1 %. If they are "
            "fractions, name the column survive_share"
        )


def _plain(key: str, column: Column) -> Column:
    """Without the signs of a currency, and with a percentage as a unit."""
    if key == "max_height":
        return column

    def plain(cell: Cell) -> Cell:
        if not isinstance(cell, str):
            return cell
        if key == "survive_share":
            return _PERCENT.sub(" pct", cell[:200])
        if key == "fibre_cost" and cell.lower() in {*NO, "inf"} - {"0"}:
            return None
        return re.sub(r"(?<=\d)[.,][-–]$", "", trim(_CURRENCY.sub("", cell[:200])))  # 500,- is a round 500

    return column._replace(
        cells=list(map(plain, column.cells)),
        unit="pct" if key == "survive_share" and _PERCENT.search(column.header) else None,
        rivals=tuple(_plain(key, rival) for rival in column.rivals),
    )


def _check_currencies(table: Table, currency: str) -> None:
    """Nothing is converted, so all the signs and codes must be able to mean one currency."""
    columns = [table.columns[key] for key in _BLANK_PRICES if key in table.columns]
    texts = {text for column in columns for text in (column.header, *column.cells)}
    in_file = _currency_marks(texts)
    named = sorted(in_file | _currency_marks([currency]))
    if _possible_codes(named):
        return
    table.fault(
        f"its prices{' and cost.currency' * bool(currency)} name several currencies, "
        f"{listed(named)}. Give all prices in one"
    )
    if in_file and (codes := _possible_codes(in_file)):
        table.findings.other_currency = min(codes if len(codes) == 1 else in_file)


def _currency_marks(cells: Iterable[Cell]) -> set[str]:
    return {mark.upper() for cell in cells for mark in _CURRENCY.findall(str(cell)[:200])}


def _possible_codes(marks: Iterable[str]) -> set[str]:
    return _CODES.intersection(*(_SIGNS.get(mark, mark).split() for mark in marks))
