"""A table of built links or of their sectors, as what each row states. Nothing is matched to a band yet."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.built_units import FULL_DUPLEX
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links import tables
from fdflow.scenario.links.product_names import find_product, unknown_product
from fdflow.scenario.links.setting_columns import MHZ, SETTING_COLUMNS, SETTING_KEYS, SETTING_UNITS, setting_column
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS, POWERS, Cell, as_text, is_given, parse_quantity, tidy, unguarded
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.schema import DEGREES, UNUSED, Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings.keys import Settings

_BUILT = tables.KINDS[tables.BUILT]
_OF_SECTORS = ("sector", "azimuth", "tilt", "downtilt")
_SECTOR_SETTINGS = ("azimuth", "tilt", "downtilt", "frequency", "width", "channel", "phase", "power")
_SECTORS = Schema(
    subject="sectors",
    columns={"sector": "id, sector, name", "site": "site, site id, site name, tower, node", "radio": "radio"}
    | {key: SETTING_COLUMNS[key] for key in _SECTOR_SETTINGS},
    example="id,site,azimuth_deg,tilt_deg",
    max_rows=limits.MAX_LINKS,
    units=SETTING_UNITS,
    compose=setting_column,
)
_PHASES = {
    word: phase
    for phase, names in {0.0: "0 a low even", 1.0: "1 b high odd", FULL_DUPLEX: "both full"}.items()
    for word in names.split()
}
_OF_MAPS = dict.fromkeys(("site", "sectors"), UNUSED)  # an exported map has them for its other shapes
_UNSET = {"auto", "automatic", "?", "tbd", "nan"}
_ELSE_UNUSED = 'If the column means something else, call it "unused" under [columns.links]'


class Row(NamedTuple):
    nodes: tuple[int, int]  # rows of the sites file: `from` and `to`, or twice a sector's site
    place: str
    stated: dict[str, Any]  # by the keys of `SETTING_KEYS`. A radio is a position among the products.
    pin: float = math.nan


class Frequency(NamedTuple):
    number: float  # in MHz, GHz or kHz, whichever is near its band: headers often name the wrong one
    is_round_ghz: bool = False  # such as "5 GHz", which may name a band and no channel


def read_link_rows(file: InputFile, settings: Settings, findings: Findings) -> tables.LinkRows:
    keys = [key for key, (_, quantity) in SETTING_KEYS.items() if settings.sectors or quantity not in _OF_SECTORS]
    kind = _BUILT._replace(example="from,to,radio,pinned", keys=(*_BUILT.keys, *keys, *tables.TRAFFIC))
    columns = settings.columns.model_copy(update={"links": _OF_MAPS | settings.columns.links})
    return tables.read_link_rows(tables.BUILT, kind, file, settings.model_copy(update={"columns": columns}), findings)


def link_rows(found: tables.LinkRows, names: SiteNames, settings: Settings) -> list[Row]:
    """Rows may repeat a pair of sites, with another radio."""
    firsts = list({pair: row for row, pair in reversed(list(enumerate(found.ends)))}.values())[::-1]
    distinct = found._replace(
        table=found.table.take(np.array(firsts, np.int64)),
        ends=[found.ends[row] for row in firsts],
        values=found.values[firsts],
        is_directed=found.is_directed[firsts],
    )
    tables.doubt_one_way(distinct, tables.find_rows(distinct, names))
    rows = []
    for row, stated in enumerate(_stated(found.table, settings)):
        sender, receiver = map(names.find, found.ends[row])
        if stated is not None and sender is not None and receiver is not None:
            rows.append(Row((sender, receiver), found.table.place(row), stated, found.values[row]))
    return rows


def sector_rows(file: InputFile, names: SiteNames, settings: Settings, findings: Findings) -> list[Row]:
    """From a table of sectors, or from the wedges of an exported map. Its radios may have left the catalogue."""
    try:
        table = read_table(file, _SECTORS, findings)
        if table.shapes is not None:
            table = table.take(shapely.get_type_id(table.shapes) == shapely.GeometryType.POLYGON)
        if len(table):
            table.require(_SECTORS, "sector", "site")
    except InputError as error:
        findings.doubt(f"{error}. So it was not read")
        return []
    nodes = [names.find(site) for site in table.texts("site")]
    table, known = table.take(np.not_equal(nodes, None)), [node for node in nodes if node is not None]  # type: ignore[call-overload]
    if len(table):
        table.fact(f"it gives {len(table):,} of the built sectors")
    return [
        Row((node, node), f"{table.place(row)} of {table.name}", stated)
        for row, (node, stated) in enumerate(zip(known, _stated(table, settings), strict=True))
        if stated and "sector" in stated
    ]


def _stated(table: Table, settings: Settings) -> list[dict[str, Any] | None]:
    """None for a row whose radio is at fault."""
    stated: list[dict[str, Any]] = [{} for _ in range(len(table))]
    is_sound = np.ones(len(table), bool)
    for key in (key for key in table.columns if key in SETTING_KEYS):
        quantity, texts = SETTING_KEYS[key][1], table.texts(key)
        values: Iterable[Any] = texts
        if quantity == "radio":
            products = {text: find_product(text, settings) for text in set(texts) if is_given(text)}
            for row in (row for row, text in enumerate(texts) if products.get(text, 0) is None):
                table.fault(f"a built link {unknown_product(settings)}", table.with_value(row, texts[row]))
                is_sound[row] = False
            values = map(products.get, texts)
        elif quantity == "sector":
            values = (same_id(unguarded(text)) for text in texts)
        elif quantity == "height":
            values = table.numbers(key, LENGTH_UNITS, table.doubt, (0, 2000)).tolist()
        elif quantity in _PARSERS and quantity != "phase" and _holds_only_words(texts):
            table.doubt(f"column {shown(table.columns[key].header)} holds no numbers, and is not used. {_ELSE_UNUSED}")
            continue
        elif quantity in _PARSERS:
            values = table.parse(key, partial(_parse, _PARSERS[quantity]), table.fault).tolist()
        for own, text, value in zip(stated, texts, values, strict=True):
            if is_given(value) and not (isinstance(value, float) and math.isnan(value)):
                is_round_ghz = bool(re.fullmatch(r"(?i)\d\d? ?(ghz|g)?", text))
                own[key] = Frequency(value, is_round_ghz) if quantity == "frequency" else value
    return [own if is_kept else None for own, is_kept in zip(stated, is_sound, strict=True)]


def _holds_only_words(texts: list[str]) -> bool:
    """As a column "power" of "solar" and "mains" does."""
    given = [text for text in texts if is_given(text) and text.lower() not in _UNSET]
    return bool(given) and not any(re.search(r"\d", text) for text in given)


def _parse(parser: Callable[[str], float], cell: Cell) -> float:
    text = tidy(as_text(cell))
    try:
        return math.nan if text in _UNSET else parser(text)
    except ValueError as error:
        raise ValueError(f"{error}. {_ELSE_UNUSED}") from None


def _number(text: str, units: Iterable[str], within: tuple[float, float], meaning: str) -> float:
    """As it is typed, in whichever of these units. Only a frequency has thousands, and its unit is left open."""
    value = parse_quantity(text, dict.fromkeys(units, 1.0), 1.0, lambda: ".")
    if not within[0] <= value <= within[1]:
        raise ValueError(f"is not {meaning}")
    return value


def _frequency(text: str) -> float:
    return _number(text, (*MHZ, "g"), (1e-3, 1e9), "a frequency")


def _width(text: str) -> float:
    return _number(re.sub(r"^(?:v?ht|he|eht) ?", "", text), (*MHZ, "m"), (1e-3, 1e6), "a channel's width")


def _channel(text: str) -> float:
    return _number(re.sub(r"^(?:channel|ch\.?|#) ?", "", text), MHZ, (0, 1e9), "a channel's number")


def _phase(text: str) -> float:
    if (word := text.removeprefix("phase ").removesuffix(".0")) not in _PHASES:
        raise ValueError('is not 0, 1 or "both"')
    return _PHASES[word]


def _angle(within: tuple[float, float], text: str) -> float:
    return _number(text.rstrip("° "), DEGREES, within, f"from {within[0]:g} to {within[1]:g} degrees")


_PARSERS: dict[str, Callable[[str], float]] = {
    "frequency": _frequency,
    "width": _width,
    "channel": _channel,
    "phase": _phase,
    "power": partial(_number, units=POWERS, within=(-100, 100), meaning="a power in dBm"),
    "measured": partial(_number, units=POWERS, within=(-150, -1), meaning="a level in dBm, with its minus sign"),
    "azimuth": partial(_angle, (-180, 360)),
    "tilt": partial(_angle, (-90, 90)),
    "downtilt": partial(_angle, (-90, 90)),
}


def with_sites(row: Row, names: SiteNames) -> str:
    """Its place, for a message that is about the link."""
    sites = " to ".join(shown(names.ids[node]) for node in row.nodes)
    return sites if row.place == sites else f"{row.place}, {sites}"
