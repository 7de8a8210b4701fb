"""What is built already, with a catalogue: two-way links, each with its radio, and the fibre of an earlier plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links import tables
from fdflow.scenario.links.earlier_plan import EarlierPlan, find_ends, find_feeders, read_plan
from fdflow.scenario.links.tables import (
    LinkRows,
)
from fdflow.scenario.model import LinkTable, Sites
from fdflow.scenario.reading.cells import RATE_UNITS, is_given
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.reading.schema import spelling
from fdflow.scenario.reading.table import Table, listed
from fdflow.scenario.settings.keys import Settings

_WITH_RADIOS = tables.KINDS[tables.BUILT]._replace(
    example="from,to,radio,pinned", keys=(*tables.KINDS[tables.BUILT].keys, "radio", *tables.TRAFFIC)
)
_ONLY_RADIOS = "a built link is a pair of dishes, since sectors and clients cannot be given as built"


class Built(NamedTuple):
    links: LinkTable  # both directions of each; values: whether it is pinned, NaN where that is not stated
    radios: Ints  # for each of those, a position in the catalogue
    new_roots: list[int]  # positions in `Sites`


class _Row(NamedTuple):
    ends: tuple[int, int]  # rows of the sites file
    radio: str  # as typed
    pin: float
    place: str


class _Link(NamedTuple):
    radio: int
    pin: float


def read_built(
    file: InputFile, sites: Sites | None, names: SiteNames | None, settings: Settings, findings: Findings
) -> Built:
    """Where the sites could not be read, the file is only checked."""
    if not settings.radios:
        raise InputError(f"{file.name}: {_ONLY_RADIOS}. Remove input.built_links, or add a [radios.NAME] table")
    if (plan := read_plan(file, findings)) is None:
        found = tables.read_link_rows(tables.BUILT, _WITH_RADIOS, file, settings, findings)
        rows, new_roots = _table_rows(found, names, settings), []
        feeders = _table_feeders(found.unfiltered)
    else:
        rows, new_roots, feeders = _plan_rows(file, plan, names, settings, findings), plan.new_roots, plan.feeders
    if names is None or sites is None:
        return Built(LinkTable(), np.zeros(0, np.int64), [])
    prices = [radio.price for radio in settings.radios.values()]

    def dearer(one: _Link, other: _Link) -> _Link:
        if one.radio != other.radio:
            findings.doubt(f"{file.name}: two sites have one link, so between merged nodes the dearer radio counts")
        radio = max(one.radio, other.radio, key=lambda radio: (prices[radio], radio))
        return _Link(radio, np.fmax(one.pin, other.pin))

    links = tables.between_sites(_two_way(file.name, rows, settings, findings), names, dearer)
    return Built(
        tables.link_table({ends: link.pin for ends, link in links.items()}),
        np.array([links[ends].radio for ends in sorted(links)], np.int64),
        _find_roots(file.name, new_roots, feeders, sites, names, findings),
    )


def _table_feeders(table: Table) -> list[str]:
    """Without a row for each end, plain `uplink` and `downlink` are more likely a link's rates than its traffic."""
    ends = list(zip(table.texts("from"), table.texts("to"), strict=True))
    if table.columns.keys() >= {"from", "to", *tables.TRAFFIC[2:]}:
        arcs = {"from_": ends, "to_": [pair[::-1] for pair in ends]}
    elif table.columns.keys() >= {"from", "to", *tables.TRAFFIC[:2]} and set(ends) == {pair[::-1] for pair in ends}:
        arcs = {"": ends}
    else:
        return []
    table.fact("its traffic shows the new roots, but none that feeds no link. Its plan.json has all")
    mbps = {key: np.nan_to_num(table.numbers(key, RATE_UNITS, table.doubt)) for key in tables.TRAFFIC}
    return find_feeders(
        (*pair, outwards_mbps)
        for end, pairs in arcs.items()
        for pair, outwards_mbps in zip(pairs, mbps[f"{end}downlink"] - mbps[f"{end}uplink"], strict=True)
    )


def _table_rows(found: LinkRows, names: SiteNames | None, settings: Settings) -> list[_Row]:
    table = found.table
    if "radio" not in table.columns and len(table) and len(settings.products) > 1:
        raise InputError(
            f"{table.name}: no column says which radio each built link has. Add a column radio, with "
            f"{' or '.join(map(shown, settings.radios))} in each row"
        )
    if names is None:
        return []
    tables.doubt_one_way(found, tables.find_rows(found, names))
    rows = []
    for row, radio in enumerate(table.texts("radio")):  # repeated rows too, which may name another radio
        sender, receiver = map(names.find, found.ends[row])
        if sender is not None and receiver is not None and sender != receiver:
            rows.append(_Row((sender, receiver), radio * is_given(radio), found.values[row], table.place(row)))
    return rows


def _plan_rows(
    file: InputFile, plan: EarlierPlan, names: SiteNames | None, settings: Settings, findings: Findings
) -> list[_Row]:
    if "" in plan.links.values() and len(settings.products) > 1:
        raise InputError(
            f"{file.name}: this plan was made without a catalogue, so it names no radios. Export its links with "
            "`fdflow export --format csv`, add a column radio, and name that table"
        )
    return [
        _Row(ends, radio, np.nan, " to ".join(map(shown, pair)))
        for pair, radio in plan.links.items()
        if (ends := find_ends(file, pair, names, findings))
    ]


def _two_way(name: str, rows: Sequence[_Row], settings: Settings, findings: Findings) -> dict[tuple[int, int], _Link]:
    links: dict[tuple[int, int], _Link] = {}
    radios = list(settings.radios)
    for row in rows:
        if (radio := _find_product(row.radio, [*radios, *settings.sectors, *settings.clients])) is None:
            fault = "has a radio that is not in the catalogue" if row.radio else "names no radio"
            remedy = f"Write one of {listed(radios)}, or add its [radios.NAME] table"
            findings.fault(f"{name}: a built link {fault}. {remedy}", f"{row.place}: {shown(row.radio)}")
        elif radio >= len(radios):
            remedy = f"Give a table with only the links of {listed(radios)}, and the plan will buy the rest"
            findings.fault(f"{name}: {_ONLY_RADIOS}. {remedy}", f"{row.place}: {shown(row.radio)}")
        elif (earlier := links.get(row.ends, _Link(radio, np.nan))).radio != radio:
            both = f"{row.place}: {shown(radios[earlier.radio])} and {shown(row.radio)}"
            findings.fault(f"{name}: two sites have one link, of one radio, but rows differ on it. Keep one", both)
        else:
            links[row.ends] = links[row.ends[::-1]] = _Link(radio, np.fmax(earlier.pin, row.pin))
    return links


def _find_product(text: str, names: list[str]) -> int | None:
    """Case and punctuation make no difference, unless they tell two products apart. A sole one need not be named."""
    alike = [name for name in names if name == text] or [
        name for name in names if not text or spelling(name) == spelling(text)
    ]
    return names.index(alike[0]) if len(alike) == 1 else None


def _find_roots(
    name: str, new_roots: Sequence[str], feeders: Sequence[str], sites: Sites, names: SiteNames, findings: Findings
) -> list[int]:
    """A feeder with fibre still on offer got it in that plan, or in one before it on which that plan was built."""
    for site in new_roots:
        if names.find(site) is None:
            message = f"{name}: new roots that are not in the sites file were left out. Check the ids"
            findings.doubt(message, shown(site))
    listed_sites, feeding = (
        {names.site_of[row] for row in map(names.find, ids) if row is not None} for ids in (new_roots, feeders)
    )
    roots = sorted(
        site for site in listed_sites | {site for site in feeding if sites.may_be_root[site]} if not sites.is_root[site]
    )
    for root in roots:
        message = f"{name}: the fibre of that plan counts as built, so its new roots are roots here"
        findings.doubt(message, shown(sites.ids[root]))
    return roots
