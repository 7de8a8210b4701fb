"""From rows to *hops*: the one built link between two sites, with its products and all that is said of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links.built.rows import Row, with_sites
from fdflow.scenario.links.setting_columns import SETTING_KEYS
from fdflow.scenario.products import Catalogue
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.reading.table import listed

_RADIO_KEYS = [key for key, (_, quantity) in SETTING_KEYS.items() if quantity == "radio"]
_OF_AN_AIM = {"azimuth": ("azimuth", 1), "tilt": ("tilt", 1), "downtilt": ("tilt", -1)}


class Said(NamedTuple):
    value: Any
    place: str


@dataclass(eq=False)
class End:
    """`said` is by quantity. An `own_azimuth` or an `own_tilt` may be that of the link, and not of its sector."""

    site: int
    node: int  # its row in the sites file
    product: int
    said: dict[str, list[Said]] = field(default_factory=lambda: defaultdict(list))

    def first(self, quantity: str, otherwise: Any = math.nan) -> Any:
        return self.said[quantity][0].value if self.said[quantity] else otherwise


class Hop(NamedTuple):
    ends: tuple[End, End]  # the dish or the sector first, and any client second
    pin: float
    place: str


@dataclass(frozen=True)
class Source:
    """What all steps need of the file and of the scenario."""

    name: str
    names: SiteNames
    catalogue: Catalogue
    findings: Findings

    def fault(self, message: str, place: str) -> None:
        self.findings.fault(f"{self.name}: {message}", place)

    def doubt(self, message: str, place: str = "", count: int = 1) -> None:
        self.findings.doubt(f"{self.name}: {message}", place, count)

    def product_name(self, product: int) -> str:
        return shown(self.catalogue.products[product].name)

    def is_sector(self, product: int) -> bool:
        return len(self.catalogue.radios) <= product < len(self.catalogue.band_products)


class _Link(NamedTuple):
    rows: list[Row]  # one, or one for each direction
    products: tuple[int, int]  # a dish or a sector, and its partner


def find_hops(rows: Sequence[Row], sectors: Sequence[Row], is_root: Bools, source: Source) -> list[Hop]:
    by_sites: dict[frozenset[int], list[Row]] = defaultdict(list)
    for row in rows:
        if len(sites := frozenset(source.names.site_of[node] for node in row.nodes)) == 2:
            by_sites[sites].append(row)
    reader = _Products(source, [*sectors, *rows])
    chosen = [(link, own) for own in by_sites.values() if (link := _dearest(reader.links(own), source))]
    are_turned = _orient([link for link, _ in chosen], reader, is_root, source)
    return [
        Hop(_ends(link, is_turned, source), np.fmax.reduce([row.pin for row in own]), link.rows[0].place)
        for (link, own), is_turned in zip(chosen, are_turned, strict=True)
    ]


def hops_from_roots(ends: Ints, is_root: Bools) -> Floats:
    """(site,) over these links, which are (link, side)."""
    if not is_root.any():
        return np.full(len(is_root), np.inf)
    graph = coo_array((np.ones(len(ends)), ends.T), shape=(len(is_root),) * 2)
    return np.asarray(dijkstra(graph, directed=False, indices=np.flatnonzero(is_root), min_only=True))


def _named(rows: Iterable[Row]) -> set[int]:
    return {row.stated[key] for row in rows for key in _RADIO_KEYS if key in row.stated}


class _Products:
    """Which products a link has, from as much as its rows and those of its sector name."""

    def __init__(self, source: Source, rows: Sequence[Row]) -> None:
        self._source, products = source, source.catalogue.products
        self._pairings = [
            (position, products.index(partner))
            for position, product in enumerate(source.catalogue.band_products)
            for partner in source.catalogue.partners(product)
        ]
        self._of_sector: dict[tuple[int, str], int] = {}
        for row in (row for row in rows if "sector" in row.stated):
            for product in filter(source.is_sector, _named([row])):
                self._of_sector.setdefault((row.nodes[0], row.stated["sector"]), product)
        self.listed_sectors = {(row.nodes[0], row.stated["sector"]) for row in rows if len(set(row.nodes)) == 1}

    def links(self, rows: list[Row]) -> list[_Link]:
        """The links that these rows between two sites describe. A row's reverse is of the same link if it can be."""
        groups: list[list[Row]] = []
        for row in rows:
            lone = (own for own in groups if len(own) == 1 and own[0].nodes == row.nodes[::-1])
            if reverse := next((own for own in lone if self._fitting(_named([*own, row]))), None):
                reverse.append(row)
            else:
                groups.append([row])
        return [_Link(own, products) for own in groups if (products := self._products(own))]

    def _fitting(self, named: set[int]) -> list[tuple[int, int]]:
        return [pair for pair in self._pairings if named <= set(pair)]

    def _products(self, rows: list[Row]) -> tuple[int, int] | None:
        source, named, place = self._source, _named(rows), with_sites(rows[0], self._source.names)
        labels = [
            row.stated[key] for row in rows for key in ("sector", "from_sector", "to_sector") if key in row.stated
        ]
        of_sector = {self._of_sector.get((node, label)) for node in rows[0].nodes for label in labels}
        fitting = self._fitting(named)
        fitting = [pair for pair in fitting if pair[0] in of_sector] or fitting
        if not fitting:
            both = " and ".join(map(source.product_name, sorted(named)))
            source.fault("a built link has radios that cannot link. Correct one, or links_to", f"{place}: {both}")
        elif len(choices := dict.fromkeys(pair[0] for pair in fitting)) > 1:
            lack = "names only its client. Add a column sector_radio" if named else "names no radio. Add a column radio"
            names = listed(source.catalogue.products[product].name for product in choices)
            source.fault(f"a built link {lack}, with one of {names} in each row", place)
        else:
            return self._with_partner(rows, fitting, place)
        return None

    def _with_partner(self, rows: list[Row], fitting: list[tuple[int, int]], place: str) -> tuple[int, int]:
        product, products = fitting[0][0], self._source.catalogue.products
        with_clients = [pair for pair in fitting if pair[1] != product]
        at_ends = [row.stated.get(key) for row in rows for key in ("radio" if rows[1:] else "from_radio", "to_radio")]
        is_meshed = at_ends.count(product) > 1 or {"from_sector", "to_sector"} <= rows[0].stated.keys()
        if not with_clients or (is_meshed and (product, product) in fitting):
            return product, product
        if len(with_clients) > 1:
            message = "links of a sector name no client, so each was given the cheapest. Add a column client_radio"
            self._source.doubt(message, place)
        return min(with_clients, key=lambda pair: products[pair[1]].price)


def _dearest(links: list[_Link], source: Source) -> _Link | None:
    def price(link: _Link) -> float:
        prices = [source.catalogue.products[product].price for product in link.products]
        return sum(prices) if source.is_sector(link.products[0]) else prices[0]

    best = max(links, key=price, default=None)
    for other in (link for link in links if link is not best):
        assert best is not None
        rows = best.rows[0], other.rows[0]
        if other.products == best.products and rows[0].stated == rows[1].stated and rows[0].nodes == rows[1].nodes:
            source.doubt("a duplicate link counts once. Remove the copy", f"{rows[0].place} and {rows[1].place}")
        else:
            source.doubt(
                "a plan has one link between two sites, so of two built radios the dearer radio counts. "
                "The other is left out, and so is its interference",
                f"{with_sites(rows[1], source.names)}: {source.product_name(other.products[0])} is left out "
                f"for {source.product_name(best.products[0])}",
            )
    return best


def _orient(links: list[_Link], reader: _Products, is_root: Bools, source: Source) -> list[bool]:
    """Whether each link has its sector at the `to` of its first row.

    Where the rows do not say, a site with one link is the client. Other links go the way of most in the table, which
    may list each sector's clients, or each customer's tower.
    """
    ends = np.array([[source.names.site_of[node] for node in link.rows[0].nodes] for link in links], np.int64)
    ends = ends.reshape(-1, 2)
    is_leaf = ((np.bincount(ends.ravel(), minlength=len(is_root)) == 1) & ~is_root)[ends]
    hops = hops_from_roots(ends, is_root)[ends]
    stated = [_stated_turn(link, reader) for link in links]
    is_open = np.array([turn is None for turn in stated], bool)
    n_inwards, n_outwards = (hops[:, 1] < hops[:, 0])[is_open].sum(), (hops[:, 0] < hops[:, 1])[is_open].sum()
    turned = []
    for link, turn, (is_from_leaf, is_to_leaf) in zip(links, stated, is_leaf.tolist(), strict=True):
        names_client = link.rows[0].stated.get("radio") == link.products[1]
        usual = names_client if n_inwards == n_outwards else bool(n_inwards > n_outwards)
        turned.append(turn if turn is not None else is_from_leaf if is_from_leaf != is_to_leaf else usual)
    return turned


def _stated_turn(link: _Link, reader: _Products) -> bool | None:
    (sector, client), row = link.products, link.rows[0]
    if sector == client:
        return False
    near, far = row.stated, link.rows[1].stated if link.rows[1:] else {}
    clues: list[tuple[object, object]] = [  # what each end has that only the sector's would
        (near.get("from_radio") == sector or near.get("to_radio") == client,
         near.get("from_radio") == client or near.get("to_radio") == sector),
        (far and (near.get("radio") == sector or far.get("radio") == client),
         far and (near.get("radio") == client or far.get("radio") == sector)),
        ("from_sector" in near, "to_sector" in near),
        (far and "sector" in near, "sector" in far),
        ((row.nodes[0], near.get("sector")) in reader.listed_sectors,
         (row.nodes[1], near.get("sector")) in reader.listed_sectors),
    ]  # fmt: skip
    return next((bool(at_to) for at_from, at_to in clues if bool(at_from) != bool(at_to)), None)


def _ends(link: _Link, is_turned: bool, source: Source) -> tuple[End, End]:
    nodes = link.rows[0].nodes[:: -1 if is_turned else 1]
    first, second = (
        End(source.names.site_of[node], node, product) for node, product in zip(nodes, link.products, strict=True)
    )
    for row in link.rows:
        near, far = (first, second) if row.nodes == nodes else (second, first)
        for key, value in row.stated.items():
            _, quantity = SETTING_KEYS.get(key, ("", key))
            for end in _owners(key, row, near, far, source, is_alone=len(link.rows) == 1):
                note(end, "levels" if key == "measured" else quantity, Said(value, row.place), "sector_" in key)
    return first, second


def note(end: End, quantity: str, said: Said, is_of_sector: bool) -> None:
    if quantity in _OF_AN_AIM:
        name, sign = _OF_AN_AIM[quantity]
        quantity, said = name if is_of_sector else f"own_{name}", said._replace(value=sign * said.value)
    end.said[quantity].append(said)


def _owners(key: str, row: Row, near: End, far: End, source: Source, is_alone: bool) -> list[End]:
    """The ends that a cell is for. A column that names none is for `from`, or for what `from` sends."""
    owner, quantity = SETTING_KEYS.get(key, ("", key))
    sectors = [end for end in (near, far) if source.is_sector(end.product)]
    if owner == "client":
        return [end for end in (near, far) if sectors and end not in sectors]
    if owner == "sector" or key == "sector":
        return sectors[:1]
    if owner == "to" or key == "measured":
        return [far]
    if not owner and is_alone:
        if quantity == "power" and not sectors and "to_power" not in row.stated:
            return [near, far]
        if quantity in _OF_AN_AIM and sectors and row.stated.get("radio") == sectors[0].product:
            return sectors[:1]
    return [near]
