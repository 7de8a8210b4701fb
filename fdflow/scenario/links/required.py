"""`input.required_links`: links that every plan must build, and pay for."""

import numpy as np

from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links import tables
from fdflow.scenario.links.product_names import find_product, unknown_product
from fdflow.scenario.model import LinkTable, Sites
from fdflow.scenario.reading.cells import is_given
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.settings.keys import Settings

KEY = "input.required_links"


def read_required(file: InputFile, names: SiteNames | None, settings: Settings, findings: Findings) -> LinkTable:
    """The values are positions among the catalogue's products, or NaN where any will do."""
    kind = tables.Kind("from,to,radio", ("radio",)) if settings.has_catalogue else tables.Kind("from,to")
    found = tables.read_link_rows(KEY, kind, file, settings, findings)
    if names is None:
        return LinkTable()
    rows, table = tables.find_rows(found, names), found.table
    if settings.has_catalogue:
        tables.doubt_one_way(found, rows)
    links: dict[tuple[int, int], float] = {}
    for row, (pair, text) in enumerate(zip(found.ends, table.texts("radio"), strict=True)):
        ends = tuple(names.site_of[end] for end in map(names.find, pair) if end is not None)
        if len(set(ends)) != 2:
            continue
        product = find_product(text, settings) if is_given(text) else np.nan
        if product is None:
            table.fault(f"a required link {unknown_product(settings)}", table.with_value(row, text))
            continue
        earlier = links.get((ends[0], ends[1]), np.nan)
        if not _agree(earlier, product, settings):
            message = "two sites have one link, but its rows name different radios. Keep one"
            table.fault(message, table.with_value(row, text))
        links[ends[0], ends[1]] = np.fmin(earlier, product)  # a sector comes before its client
        if settings.has_catalogue or not found.is_directed[row]:
            links[ends[1], ends[0]] = links[ends[0], ends[1]]
    return tables.link_table(links)


def _agree(one: float, other: float, settings: Settings) -> bool:
    """An export names a sector in one direction's row, and its client in the other's."""
    if np.isnan(one + other) or one == other:
        return True
    first, second = (settings.product_names[int(product)] for product in sorted((one, other)))
    return first in settings.sectors and second in settings.sectors[first].links_to


def check_required(sites: Sites, required: LinkTable, forbidden: LinkTable, findings: Findings) -> None:
    banned = set(zip(forbidden.senders.tolist(), forbidden.receivers.tolist(), strict=True))
    pairs = list(zip(required.senders.tolist(), required.receivers.tolist(), strict=True))
    conflicts = {
        "input.forbidden_links forbids": [ends for ends in pairs if ends in banned],
        "input.dropped_sites drops an end of": [ends for ends in pairs if sites.is_dropped[list(ends)].any()],
    }
    for cause, links in conflicts.items():
        for first, second in sorted({(min(ends), max(ends)) for ends in links}):
            place = f"{shown(sites.ids[first])} to {shown(sites.ids[second])}"
            findings.fault(f"{cause} links of {KEY}. Remove them from one of the two", place)
