"""Tables of links: allowed, forbidden, wired, built, and path gains."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import shapely

from fdflow.errors import InputError
from fdflow.model.arrays import Floats
from fdflow.scenario.findings import EXAMPLES, Findings, shown
from fdflow.scenario.model import LinkTable
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import DECIBELS, RATE_UNITS, parse_switch
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.geojson import parse_json
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import peek, read_text
from fdflow.scenario.sites import same_id

ENDS = {
    "from": "from, from id, from site, tx site, tx site name, tx site id, tx, site1, site1 id, site1 name, site a, "
    "source, sender, start, a end, a",
    "to": "to, to id, to site, rx site, rx site name, rx site id, rx, site2, site2 id, site2 name, site b, "
    "target, receiver, destination, end, b end, b",
    "pair": "sites, site pair, pair, link, name",
    "directed": "directed, one way",
}
VALUES: dict[str, tuple[dict[str, str], str]] = {
    "input.allowed_links": ({}, "from,to"),
    "input.forbidden_links": ({}, "from,to"),
    "input.wired_links": ({"capacity": "capacity_mbps, wired_mbps, mbps, gbps, rate, speed"}, "from,to,capacity_mbps"),
    "input.built_links": ({"pinned": "pinned, pin, is pinned, keep", "status": "status"}, "from,to,pinned"),
    "input.path_gains": ({"gain": "gain_db, path gain", "loss": "loss_db, path loss"}, "from,to,gain_db"),
}
_ARROW = re.compile(r"\s*(<-+>|↔|-+>|→)\s*")


def read_links(key: str, file: InputFile, ids: Sequence[str] | None, findings: Findings) -> LinkTable:
    """A row stands for both directions, unless it says `directed` or its reverse has a row too.

    Built links have the value NaN where the table does not say whether they are pinned. Without `ids`, because the
    sites could not be read, the table is only checked.
    """
    positions = {same_id(name): position for position, name in enumerate(ids or ())}
    if key == "input.built_links" and peek(file).startswith("{") and "Feature" not in peek(file):
        return _read_plan(file, positions, findings)
    columns, example = VALUES[key]
    schema = Schema("links", ENDS | columns, example, limits.MAX_LINKS)
    table = read_table(file, schema, findings)
    if table.shapes is not None:  # a map of sites and links
        table = table.take(np.flatnonzero(shapely.get_type_id(table.shapes) != shapely.GeometryType.POINT))
    if "status" in table.columns:  # `fdflow export` lists the wires too, which are no radios
        table = table.take(np.flatnonzero(np.array(table.texts("status")) != "wire"))
    table.explain(schema, findings)
    names = _read_ends(table, schema)
    values = _read_values(key, table, schema, findings)
    is_directed = table.parse("directed", parse_switch, findings.fault) == 1
    if key == "input.allowed_links" and not len(table):
        raise InputError(f"{table.name}: it allows no link at all. Add rows, or remove input.allowed_links")
    if not len(table):
        findings.doubt(f"{table.name}: it has a header but no links. Add rows, or remove {key}")
    rows = {} if ids is None else _find_rows(table, names, values, positions, findings)
    links = {(b, a): values[row] for (a, b), row in rows.items() if not is_directed[row]}
    return _link_table(links | {ends: values[row] for ends, row in rows.items()})


def _link_table(links: dict[tuple[int, int], Any]) -> LinkTable:
    ordered = sorted(links)
    senders, receivers = np.array(ordered, np.int64).reshape(-1, 2).T.copy()
    return LinkTable(senders, receivers, np.array([links[ends] for ends in ordered], float))


def _read_ends(table: Table, schema: Schema) -> list[tuple[str, str]]:
    pairs = [_ARROW.split(text[:2000], maxsplit=1) for text in table.texts("pair")]
    if not table.columns.keys() & {"from", "to"} and any(len(pair) > 1 for pair in pairs):
        return [(pair[0], pair[2] if len(pair) > 1 else "") for pair in pairs]
    table.require(schema, "from", "to")
    return list(zip(table.texts("from"), table.texts("to"), strict=True))


def _read_values(key: str, table: Table, schema: Schema, findings: Findings) -> Floats:
    if key == "input.wired_links":
        table.require(schema, "capacity")
        return table.numbers("capacity", RATE_UNITS, findings.fault, (0, 1e9), is_required=True)
    if key == "input.built_links":
        return table.parse("pinned", parse_switch, findings.fault)
    if key != "input.path_gains":
        return np.ones(len(table))
    if "loss" in table.columns and "gain" not in table.columns:
        return -table.numbers("loss", DECIBELS, findings.fault, (1, 400), is_required=True)
    table.require(schema, "gain")
    return table.numbers("gain", DECIBELS, findings.fault, (-400, -1), is_required=True)


def _find_rows(
    table: Table, names: list[tuple[str, str]], values: Floats, positions: dict[str, int], findings: Findings
) -> dict[tuple[int, int], int]:
    """The row of each pair of sites."""
    rows: dict[tuple[int, int], int] = {}
    unknown = 0
    for row, pair in enumerate(names):
        sender, receiver = (_position(name, positions) for name in pair)
        if sender is None or receiver is None:
            name = pair[0] if sender is None else pair[1]
            unknown += 1
            hint = _nearest_id(name, positions) if unknown <= EXAMPLES else ""
            message = f"{table.name}: unknown site. Use the ids of the sites file, or remove the row"
            findings.fault(message, f"{table.place(row)}: {shown(name)}{hint}")
        elif sender == receiver:
            findings.fault(f"{table.name}: a link from a site to itself. Correct or remove it", table.place(row))
        elif (earlier := rows.setdefault((sender, receiver), row)) != row:
            place = f"{table.place(earlier)} and {table.place(row)}"
            if np.array_equal(values[earlier], values[row], equal_nan=True) and "capacity" not in table.columns:
                findings.doubt(f"{table.name}: a duplicate link counts once. Remove the copy", place)
            else:
                findings.fault(f"{table.name}: a duplicate link with values of its own. Keep one row for it", place)
    return rows


def _position(name: str, positions: dict[str, int]) -> int | None:
    """Exports put an apostrophe before an id that a spreadsheet would take for a formula."""
    return positions.get(same_id(name), positions.get(same_id(name.removeprefix("'"))))


def _nearest_id(name: str, positions: dict[str, int]) -> str:
    bare = name.casefold().lstrip("0")
    alike = [known for known in positions if known.casefold().lstrip("0") == bare]
    alike = alike or get_close_matches(name[:100], list(positions)[:20_000], n=1)
    return f", perhaps {shown(alike[0])}" if alike else ""


def _read_plan(file: InputFile, positions: dict[str, int], findings: Findings) -> LinkTable:
    """The radio links of an earlier run, in the directions that it bought. Sites may have gone since."""
    try:
        (plan,) = parse_json(file.name, read_text(file, findings))
        pairs = [(same_id(link["from"]), same_id(link["to"])) for link in plan["links"] if sum(link["power_w"]) > 0]
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError(f"{file.name}: this is not a plan. Name a run, its plan.json, or a table from,to") from None
    links = {}
    for sender, receiver in pairs:
        if sender != receiver and sender in positions and receiver in positions:
            links[positions[sender], positions[receiver]] = np.nan
        elif positions:
            message = f"{file.name}: built links to sites that are not in the sites file were left out. Check the ids"
            findings.doubt(message, f"{shown(sender)} to {shown(receiver)}")
    return _link_table(links)


def check_conflicts(ids: Sequence[str], built: LinkTable, forbidden: LinkTable, findings: Findings) -> None:
    banned = set(zip(forbidden.senders.tolist(), forbidden.receivers.tolist(), strict=True))
    for sender, receiver, is_pinned in zip(built.senders.tolist(), built.receivers.tolist(), built.values, strict=True):
        if (sender, receiver) in banned:
            (findings.fault if is_pinned else findings.doubt)(
                "input.forbidden_links forbids links of input.built_links, which then go unused. Remove them from one",
                f"{shown(ids[sender])} to {shown(ids[receiver])}",
            )
