"""Tables of links: allowed, forbidden, wired, built, and path gains."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import EXAMPLES, Findings, shown
from fdflow.scenario.links.earlier_plan import find_ends, read_plan
from fdflow.scenario.links.setting_columns import SETTING_COLUMNS, SETTING_UNITS, setting_column
from fdflow.scenario.model import LinkTable
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import DECIBELS, RATE_UNITS, as_text, parse_switch
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.headers import link_column
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.schema import UNIT, Schema
from fdflow.scenario.reading.status import STANDING, doubt_statuses, rows_to_keep
from fdflow.scenario.reading.table import Table, listed
from fdflow.scenario.settings.keys import Settings

ENDS = {
    "from": "from, from id, from site, tx site, tx site name, tx site id, tx, site1, site1 id, site1 name, site a, "
    "source, sender, start, a end, a",
    "to": "to, to id, to site, rx site, rx site name, rx site id, rx, site2, site2 id, site2 name, site b, "
    "target, receiver, destination, end, b end, b",
    "pair": "sites, site pair, pair, link, name",
    "directed": "directed, one way",
}
# What each end sends, in an export: a table has a row for each end, and a map has one line for both.
TRAFFIC = ("downlink", "uplink", "from_downlink", "from_uplink", "to_downlink", "to_uplink")
LINKS = Schema(
    subject="links",
    columns=ENDS
    | {
        "capacity": "capacity_mbps, wired_mbps, mbps, gbps, kbps, bps, rate, speed",
        "pinned": "pinned, pin, is pinned, keep",
        "gain": "gain_db, path gain",
        "loss": "loss_db, path loss",
        "status": "status, link status, state, link state, active, is active, built, is built, installed, enabled",
        "medium": "medium, link type, type",
        "radio": "radio, radio name, radio type, radio model, equipment, model",
    }
    | {key: key for key in TRAFFIC}
    | SETTING_COLUMNS,
    example="from,to",
    max_rows=limits.MAX_LINKS,
    units={"capacity": RATE_UNITS, "gain": DECIBELS, "loss": DECIBELS}
    | dict.fromkeys(TRAFFIC, RATE_UNITS)
    | SETTING_UNITS,
    compose=lambda parts: link_column(parts) or setting_column(parts),
)


class Kind(NamedTuple):
    example: str
    keys: tuple[str, ...] = ()  # besides the ends
    statuses: frozenset[str | None] = frozenset()  # of the rows that count, where None is any that is not known


KINDS = {
    "input.allowed_links": Kind("from,to", ("status", "medium"), STANDING),
    "input.forbidden_links": Kind("from,to"),
    "input.wired_links": Kind("from,to,capacity_mbps", ("capacity", "status", "medium"), frozenset({"built", "wire"})),
    "input.built_links": Kind("from,to,pinned", ("pinned", "status", "medium"), frozenset({"built", "radio"})),
    "input.path_gains": Kind("from,to,gain_db", ("gain", "loss")),
}
BUILT = "input.built_links"
_ARROW = re.compile(r"\s*(<-+>|↔|-+>|→)\s*")


class LinkRows(NamedTuple):
    """A table of links with only the rows that count."""

    table: Table
    ends: list[tuple[str, str]]
    values: Floats
    is_directed: Bools
    unfiltered: Table  # with the rows that do not count too


def read_links(key: str, file: InputFile, names: SiteNames | None, settings: Settings, findings: Findings) -> LinkTable:
    """A row stands for both directions, unless it says `directed` or its reverse has a row too.

    Built links have the value NaN where the table does not say whether they are pinned. Without `names`, because the
    sites could not be read, the table is only checked.
    """
    if key == BUILT and (plan := read_plan(file, findings)) is not None:
        if plan.new_roots:
            message = f"{file.name}: its new roots count only with a catalogue. If they have fibre, see input.roots"
            findings.doubt(message, listed(plan.new_roots), len(plan.new_roots))
        bought = dict.fromkeys(filter(None, (find_ends(file, pair, names, findings) for pair in plan.links)), np.nan)
        return link_table(between_sites(bought, names, np.fmax)) if names else LinkTable()
    found = read_link_rows(key, KINDS[key], file, settings, findings)
    if names is None:
        return LinkTable()
    rows = find_rows(found, names)
    is_two_way = settings.has_catalogue and key != "input.wired_links"
    if is_two_way:
        doubt_one_way(found, rows)
    links = {(b, a): found.values[row] for (a, b), row in rows.items() if is_two_way or not found.is_directed[row]}
    links |= {pair: found.values[row] for pair, row in rows.items()}
    return link_table(between_sites(links, names, operator.add if key == "input.wired_links" else np.fmax))


def read_link_rows(key: str, kind: Kind, file: InputFile, settings: Settings, findings: Findings) -> LinkRows:
    schema = _schema(kind, settings)
    table = read_table(file, schema, findings)
    if table.shapes is not None:  # a map of sites, links and sectors
        table = table.take(~np.isin(shapely.get_dimensions(table.shapes), (0, 2)))
    explain_columns(table, schema)
    if kind.statuses:
        doubt_statuses(table, schema, kind.statuses)
    if not len(table) and key != "input.allowed_links":
        table.doubt(f"it has a header but no links. Add rows, or remove {key}")
    unfiltered = table
    table = table.take(rows_to_keep(table, settings.values.status, kind.statuses))
    ends = _read_ends(table, schema)
    values = _read_values(key, table, schema)
    is_directed = table.parse("directed", parse_switch, table.fault) == 1
    if key == "input.allowed_links" and not len(table):
        raise InputError(f"{table.name}: it allows no link at all. Add rows, or remove input.allowed_links")
    return LinkRows(table, ends, values, is_directed, unfiltered)


def doubt_one_way(found: LinkRows, rows: dict[tuple[int, int], int]) -> None:
    for (sender, receiver), row in rows.items():
        if found.is_directed[row] and (receiver, sender) not in rows:
            message = "with a catalogue a radio link is two-way, so directed rows count for both directions"
            found.table.doubt(f"{message}. Remove that column", found.table.place(row))


def _schema(kind: Kind, settings: Settings) -> Schema:
    """`columns.links` is for all the tables, so each takes from it only what it has a use for."""
    whole, keys = LINKS.told(settings.columns.links), (*ENDS, *kind.keys)
    useful = {*keys, UNIT, *(f"{key}_{UNIT}" for key in keys)}
    stated = {name: match if match and match.key in useful else None for name, match in (whole.stated or {}).items()}
    return replace(whole, columns={key: whole.columns[key] for key in keys}, example=kind.example, stated=stated)


def between_sites(
    links: dict[tuple[int, int], Any], names: SiteNames, join: Callable[[Any, Any], Any]
) -> dict[tuple[int, int], Any]:
    """From rows of the sites file to sites. Between merged nodes no link is needed, and parallel ones are joined."""
    joined: dict[tuple[int, int], Any] = {}
    for (sender, receiver), value in links.items():
        pair = names.site_of[sender], names.site_of[receiver]
        if pair[0] != pair[1]:
            joined[pair] = join(joined[pair], value) if pair in joined else value
    return joined


def link_table(links: dict[tuple[int, int], Any]) -> LinkTable:
    ordered = sorted(links)
    senders, receivers = np.array(ordered, np.int64).reshape(-1, 2).T.copy()
    return LinkTable(senders, receivers, np.array([links[ends] for ends in ordered], float))


def _read_ends(table: Table, schema: Schema) -> list[tuple[str, str]]:
    pairs = [_ARROW.split(text[:2000], maxsplit=1) for text in table.texts("pair")]
    if not table.columns.keys() & {"from", "to"} and any(len(pair) > 1 for pair in pairs):
        return [(pair[0], pair[2] if len(pair) > 1 else "") for pair in pairs]
    table.require(schema, "from", "to")
    return list(zip(table.texts("from"), table.texts("to"), strict=True))


def _read_values(key: str, table: Table, schema: Schema) -> Floats:
    if key == "input.wired_links":
        table.require(schema, "capacity")
        most_mbps = 1e9 if table.columns["capacity"].unit else 1e6  # a bare number beyond it is in bit/s
        return table.numbers("capacity", RATE_UNITS, table.fault, (0, most_mbps), is_required=True)
    if key == BUILT:
        return table.parse("pinned", parse_switch, table.fault)
    if key != "input.path_gains":
        return np.ones(len(table))
    if "loss" in table.columns and "gain" not in table.columns:
        return -table.numbers("loss", DECIBELS, table.fault, (1, 400), is_required=True)
    table.require(schema, "gain")
    gain_db = table.numbers("gain", DECIBELS, table.fault, (-400, -1), is_required=True)
    loss_db = table.numbers("loss", DECIBELS, table.doubt)
    table.doubt_rows(np.abs(gain_db + loss_db) > 0.5, "gain and loss disagree, and the gain counts. Correct one")
    return gain_db


def find_rows(found: LinkRows, names: SiteNames) -> dict[tuple[int, int], int]:
    """The row of each pair of sites."""
    table, ends, values, *_ = found
    rows: dict[tuple[int, int], int] = {}
    unknown = 0
    for row, pair in enumerate(ends):
        sender, receiver = map(names.find, pair)
        name = pair[0] if sender is None else pair[1]
        if None in (sender, receiver) and same_id(name) in names.left_out:
            message = "links to sites that were left out for their role, status or position are left out too"
            table.doubt(message, table.with_value(row, name))
        elif sender is None or receiver is None:
            unknown += 1
            remedy = names.remedy(name)
            hint = names.hint(name) if unknown <= EXAMPLES and not remedy else ""
            message = f"unknown site. {remedy or 'Use the ids of the sites file, or remove the row'}"
            table.fault(message, f"{table.place(row)}: {shown(name)}{hint}")
        elif sender == receiver:
            table.fault("a link from a site to itself. Correct or remove it", table.place(row))
        elif (earlier := rows.setdefault((sender, receiver), row)) != row:
            place = f"{table.place(earlier)} and {table.place(row)}"
            if np.array_equal(values[earlier], values[row], equal_nan=True) and "capacity" not in table.columns:
                table.doubt("a duplicate link counts once. Remove the copy", place)
            else:
                table.fault("a duplicate link with values of its own. Keep one row for it", place)
    _compare_ends(table, names)
    return rows


def _compare_ends(table: Table, names: SiteNames) -> None:
    """An end may be given both by its id and by its name."""
    for column in (table.columns[key] for key in ("from", "to") if key in table.columns):
        for rival in column.rivals:
            for row, cells in enumerate(zip(column.cells, rival.cells, strict=True)):
                if len({names.find(as_text(cell)) for cell in cells} - {None}) > 1:
                    both = f"{shown(column.header)} and {shown(rival.header)}"
                    table.doubt(f"{both} disagree, and the first counts. Correct one", table.place(row))


def check_conflicts(ids: Sequence[str], built: LinkTable, forbidden: LinkTable, findings: Findings) -> None:
    banned = set(zip(forbidden.senders.tolist(), forbidden.receivers.tolist(), strict=True))
    for sender, receiver, is_pinned in zip(built.senders.tolist(), built.receivers.tolist(), built.values, strict=True):
        if (sender, receiver) in banned:
            (findings.fault if is_pinned else findings.doubt)(
                "input.forbidden_links forbids links of input.built_links, which then go unused. Remove them from one",
                f"{shown(ids[sender])} to {shown(ids[receiver])}",
            )
