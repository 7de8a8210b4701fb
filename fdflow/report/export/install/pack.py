"""Gathers each site's page from the tables. Names reach it only through Jinja's escaping, and it has no script."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from fdflow.report.export.install import profiles
from fdflow.report.export.install.compass import declinations
from fdflow.report.tables import Tables
from fdflow.report.text import counted, one_line

HEADER = b"<!doctype html>\n<!-- An install pack, written by fdflow -->\n"
_LABEL_DEG = 20  # that a number takes up on the rose

Row = dict[Any, Any]


def install_pack(tables: Tables, today: datetime.date | None = None) -> bytes:
    """For a plan from a catalogue."""
    scenario, today = tables.record.scenario, today or datetime.date.today()
    compass = declinations(scenario.sites.lat, scenario.sites.lon, today)
    orders = _orders(tables.orders)
    sites = [
        site | {"declination_deg": east_deg, "is_compass_unsteady": is_unsteady}
        for site, east_deg, is_unsteady in zip(_sites(tables, orders), *compass[1:], strict=True)
    ]
    page = _environment().get_template("pack.html").render(
        settings=scenario.settings,
        today=today,
        compass_day=compass.day,
        pages=[site for site in sites if site["has_page"]],
        unserved=[site["id"] for site in sites if not site["served"]],
        bill=tables.materials.to_dict("records"),
        n_stages=len(tables.record.plan.stages),
        orders=orders,
        drawing={"width": profiles.WIDTH, "height": profiles.HEIGHT},
        version=version("fdflow"),
    )  # fmt: skip
    return HEADER + page.encode()


def _orders(table: pd.DataFrame) -> list[Row]:
    """Each with all that its step means for whoever sees only this one."""
    orders = table.to_dict("records")
    for step in _grouped(orders, "step").values():
        sites = dict.fromkeys(order["site"] for order in step)
        for order in step:
            order |= {"first": step[0], "n_other_sites": len(sites) - 1}
    return orders


def _sites(tables: Tables, orders: list[Row]) -> Iterator[Row]:
    ends = tables.directions.to_dict("records")
    kits, sectors = (_grouped(table.to_dict("records"), "site") for table in (tables.kits, tables.sectors))
    own_ends, own_orders, units = _grouped(ends, "from"), _grouped(orders, "site"), _Units(tables)
    for position, site in enumerate(tables.sites.to_dict("records")):
        name = site["id"]
        by_sector = _grouped([end for end in own_ends[name] if end["radio"]], "sector")
        is_used = site["role"] == "root" or own_ends[name] or own_orders[name]
        own_units = [units.sector(sector, by_sector[sector["id"]]) for sector in sectors[name]]
        own_units += map(units.aimed, sorted(by_sector[""], key=lambda end: end["azimuth_deg"]))
        yield site | {
            "has_page": bool(is_used),
            "number": position + 1,
            "notes": tables.record.scenario.sites.notes_of(position),
            "kit": kits[name],
            "orders": own_orders[name],
            "units": list(_numbered_on_rose(own_units)),
            "wires": [end["to"] for end in own_ends[name] if end["wired_mbps"] > 0],
        }


def _numbered_on_rose(units: list[Row]) -> Iterator[Row]:
    """A number that would overprint another is left off the rose."""
    taken_deg: list[float] = []
    for unit in units:
        is_free = all(abs((unit["azimuth_deg"] - each + 180) % 360 - 180) >= _LABEL_DEG for each in taken_deg)
        taken_deg += [unit["azimuth_deg"]] * is_free
        yield unit | {"is_numbered": is_free}


class _Units:
    def __init__(self, tables: Tables) -> None:
        scenario = tables.record.scenario
        assert scenario.catalogue is not None
        self._profiles, self._position = (
            profiles.Profiles(scenario),
            {id_: n for n, id_ in enumerate(scenario.sites.ids)},
        )
        self._part_numbers = {product.name: product.part_number for product in scenario.catalogue.products}
        self._frequency_ghz = {band.name: band.frequency_ghz for band in scenario.catalogue.bands}

    def aimed(self, end: Row) -> Row:
        """A dish or a client."""
        return end | {"part_number": self._part_numbers[end["radio"]], "ends": [], "paths": [self._path(end)]}

    def sector(self, sector: Row, ends: list[Row]) -> Row:
        """Clients' paths are on their own pages. It has that of its longest link, and those to other sectors."""
        longest, left_deg = max(ends, key=lambda end: end["length_m"]), sector["azimuth_deg"] - 180
        return sector | {
            "part_number": self._part_numbers[sector["radio"]],
            "ends": sorted(ends, key=lambda end: (end["azimuth_deg"] - left_deg) % 360),
            "longest": longest,
            "paths": [self._path(end) for end in ends if end is longest or end["far_sector"]],
        }

    def _path(self, end: Row) -> Row:
        near, far = self._position[end["from"]], self._position[end["to"]]
        return {"end": end, "profile": self._profiles.between(near, far, self._frequency_ghz[end["band"]])}


def _grouped(rows: list[Row], column: str) -> defaultdict[Any, list[Row]]:
    groups = defaultdict[Any, list[Row]](list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: one_line(value) if type(value) is str else value,
    )
    environment.filters |= {"figure": _figure, "bearing": _bearing, "counted": counted, "on_rose": _on_rose}
    environment.tests["known"] = pd.notna
    return environment


def _figure(value: float, decimals: int | None = None, sign: str = "") -> str:
    """Without `decimals`, as it is typed into a radio."""
    return f"{value:z.10g}" if decimals is None else f"{value:{sign}z,.{decimals}f}"


def _bearing(degrees: float) -> str:
    return "–" if math.isnan(degrees) else f"{round(degrees, 1) % 360:.1f}°"


def _on_rose(degrees: float, radius: float) -> str:
    """The SVG point at this azimuth."""
    return f"{radius * math.sin(math.radians(degrees)):z.1f} {-radius * math.cos(math.radians(degrees)):z.1f}"
