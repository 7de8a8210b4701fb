"""From hops to units: each gets the one setting that its rows agree on, and passes it along its links."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.scenario.built_units import COLUMNS, FULL_DUPLEX, BuiltUnits
from fdflow.scenario.findings import shown
from fdflow.scenario.links.built.hops import End, Hop, Said, Source, note
from fdflow.scenario.links.built.rows import Row
from fdflow.scenario.links.built.sectors import MOST_TILT_DEG, Sight, group_sectors, middle_aim, sights_of, turn_deg
from fdflow.scenario.links.built.tuning import Channel, Tuner
from fdflow.scenario.products import Sector

_WORDS = {"tuned": "channel", "own_azimuth": "azimuth", "own_tilt": "tilt", "levels": "measured level"}
_SETTLED = ("tuned", "width", "phase", "power", "azimuth", "tilt")
_SAME_DEG = 0.5
_CLEARLY_BETTER_DB = 2.0


@dataclass(eq=False)
class _Unit:
    ends: list[End]
    name: str
    settings: dict[str, Said] = field(default_factory=dict)

    def value(self, quantity: str, otherwise: Any = math.nan) -> Any:
        return self.settings[quantity].value if quantity in self.settings else otherwise


def settle_units(
    hops: Sequence[Hop], sectors: Sequence[Row], xyz_m: Floats, grid_north_deg: Floats, source: Source
) -> BuiltUnits:
    """`sectors` fill in what the links' own rows leave open."""
    tuners = [Tuner(product, source) for product in source.catalogue.band_products]
    for hop in hops:
        tuners[hop.ends[0].product].tune(*hop.ends)
    sights = sights_of(hops, xyz_m, grid_north_deg)
    groups = group_sectors(sights, source) + [[end] for end in sights if not source.is_sector(end.product)]
    listed = {(row.nodes[0], row.stated["sector"]): row for row in sectors}
    units = [_settle(ends, source) for ends in groups]
    for unit in (unit for unit in units if source.is_sector(unit.ends[0].product)):
        if row := listed.get((unit.ends[0].node, unit.ends[0].first("sector", ""))):
            _fill_in(unit, row, tuners[unit.ends[0].product], source)
        _aim(unit, sights, source)
    unit_of = {end: unit for unit in units for end in unit.ends}
    _pass_along(hops, unit_of, source)
    for unit in units:
        _round_power(unit, source)
    return _as_arrays(hops, unit_of, _heard_dbm(hops, unit_of, source), grid_north_deg)


def _differ(quantity: str, one: Any, other: Any) -> bool:
    return turn_deg(one, other) > _SAME_DEG if quantity.endswith(("azimuth", "tilt")) else bool(one != other)


def _both(one: Said, other: Said) -> str:
    return ", but ".join(
        f"{said.place} has {f'{said.value:g}' if isinstance(said.value, float) else said.value}"
        for said in (one, other)
    )


def _agreed(unit: _Unit, quantity: str, said: list[Said], source: Source) -> Said | None:
    if other := next((each for each in said if _differ(quantity, said[0].value, each.value)), None):
        word = _WORDS.get(quantity, quantity)
        message = f"a radio has two settings for its {word}. Correct one"
        if source.is_sector(unit.ends[0].product):
            message = (
                f"one sector has two settings for its {word}. Give all its rows the same, or give each sector at the "
                "site its own name in a column sector"
            )
        source.fault(message, f"{unit.name}: {_both(said[0], other)}")
    return said[0] if said else None


def _settle(ends: list[End], source: Source) -> _Unit:
    site, label = shown(source.names.ids[ends[0].node]), ends[0].first("sector", "")
    unit = _Unit(ends, f"{shown(label) if label else source.product_name(ends[0].product)} at {site}")
    products = [Said(source.product_name(end.product), end.said["sector"][0].place) for end in ends if label]
    _agreed(unit, "radio", products, source)
    for quantity in _SETTLED:
        if quantity == "width" and "tuned" in unit.settings and all(end.said["tuned"] for end in ends):
            continue
        if said := _agreed(unit, quantity, [said for end in ends for said in end.said[quantity]], source):
            unit.settings[quantity] = said
    return unit


def _fill_in(unit: _Unit, row: Row, tuner: Tuner, source: Source) -> None:
    listed = End(unit.ends[0].site, row.nodes[0], unit.ends[0].product)
    for quantity, value in row.stated.items():
        note(listed, quantity, Said(value, row.place), is_of_sector=True)
    tuner.tune(listed)
    for quantity, said in [(name, each) for name in _SETTLED for each in listed.said[name]]:
        if _differ(quantity, (own := unit.settings.setdefault(quantity, said)).value, said.value):
            message = f"its sectors' table has another {_WORDS.get(quantity, quantity)}, and the links' rows count"
            source.doubt(f"{message}. Correct one", f"{unit.name}: {_both(own, said)}")


def _aim(unit: _Unit, sights: Mapping[End, Sight], source: Source) -> None:
    for quantity, middle_deg in zip(("azimuth", "tilt"), middle_aim(unit.ends, sights), strict=True):
        if quantity not in unit.settings:
            own = _agreed(unit, quantity, [said for end in unit.ends for said in end.said[f"own_{quantity}"]], source)
            unit.settings[quantity] = own or Said(middle_deg, "")
            if own is None:
                message = f"sectors without a stated {quantity} were aimed at the middle of their links"
                source.doubt(
                    f"{message}. Add a column sector_{quantity}_deg",
                    f"{unit.name}: {middle_deg % 360 if quantity == 'azimuth' else middle_deg:.0f}°",
                )
    if abs(round(unit.value("tilt"))) > MOST_TILT_DEG:
        message = f"a sector's tilt is not within {MOST_TILT_DEG}° of level. Correct it; up is positive"
        source.fault(message, f"{unit.settings['tilt'].place}: {unit.value('tilt'):g}")
    product = source.catalogue.products[unit.ends[0].product]
    assert isinstance(product, Sector)
    off_deg = max(turn_deg(unit.value("azimuth"), sights[end].azimuth_deg) for end in unit.ends)
    if off_deg > product.width_deg / 2 + _SAME_DEG:
        message = f"sectors have links outside {product.table}.width_deg, which no plan keeps. Check the azimuth"
        source.doubt(message, f"{unit.name}: {off_deg:.0f}° off")
    if len(unit.ends) > product.max_links:
        message = f"sectors have more links than {product.table}.max_links, so no plan keeps them all. Check both"
        source.doubt(message, f"{unit.name}: {len(unit.ends)}")


def _pass_along(hops: Sequence[Hop], unit_of: Mapping[End, _Unit], source: Source) -> None:
    """The two ends of a link have one channel, and send in turn. Sectors that link to each other form chains."""
    links: dict[_Unit, list[_Unit]] = {unit: [] for unit in unit_of.values()}
    for near, far in ([unit_of[end] for end in hop.ends] for hop in hops):
        links[near].append(far)
        links[far].append(near)
    for quantity, fault in (
        ("tuned", "the two ends of a built link have different channels. Give both the same"),
        ("phase", 'the two ends of a built link must send in turn. Give one phase 0 and the other 1, or both "both"'),
    ):
        waiting, done = [unit for unit in links if quantity in unit.settings], set()
        while waiting:
            done.add(near := waiting.pop())
            own = near.settings[quantity]
            due = own._replace(value=1 - own.value) if quantity == "phase" and own.value != FULL_DUPLEX else own
            for far in (far for far in links[near] if far not in done):
                if quantity not in far.settings:
                    far.settings[quantity] = due
                    waiting.append(far)
                elif far.value(quantity) != due.value:
                    source.fault(fault, f"{near.name} and {far.name}: {_both(own, far.settings[quantity])}")


def _round_power(unit: _Unit, source: Source) -> None:
    """One that breaks a limit stays, for an audit to find."""
    if said := unit.settings.get("power"):
        product = source.catalogue.products[unit.ends[0].product]
        if said.value % 1:
            source.doubt("powers were rounded to whole dBm", f"{said.place}: {said.value:g}")
        unit.settings["power"] = said._replace(value=float(round(said.value)))
        if not product.min_power_dbm <= unit.value("power") <= product.max_power_dbm:
            source.doubt(
                f"powers are not from {product.min_power_dbm:g} to {product.max_power_dbm:g} dBm, as {product.table} "
                "has it, and a plan will change them. Give the radio's own output, and not its EIRP",
                f"{said.place}: {said.value:g}",
            )


def _heard_dbm(hops: Sequence[Hop], unit_of: Mapping[End, _Unit], source: Source) -> dict[End, float]:
    """A plain column of levels is for what `from` sends. But a path loses alike both ways, which can show otherwise."""
    ends = [end for hop in hops for end in hop.ends]
    plain, heard = (np.reshape([end.first(name) for end in ends], (-1, 2)) for name in ("levels", "measured"))
    powers = np.reshape([unit_of[end].value("power") for end in ends], (-1, 2))
    as_sent_db, as_heard_db = (np.abs(np.diff(levels - powers[:, ::-1])) for levels in (plain, plain[:, ::-1]))
    better_db = (as_sent_db - as_heard_db)[np.isfinite(as_sent_db) & (np.diff(powers) != 0)]
    if len(better_db) > 1 and np.median(better_db) > _CLEARLY_BETTER_DB:
        plain = plain[:, ::-1]
        source.doubt(
            "the measured levels fit the powers only as heard at `from`, and were taken so. To say that, name the "
            "column from_measured_dbm"
        )
    heard = np.where(np.isnan(heard), plain, heard)
    for row in np.flatnonzero((np.isfinite(heard) & np.isnan(powers[:, ::-1])).any(axis=1)).tolist():
        source.doubt("a measured level is not used without its sender's power. Add a column power_dbm", hops[row].place)
    return dict(zip(ends, heard.ravel().tolist(), strict=True))


def _as_arrays(
    hops: Sequence[Hop], unit_of: Mapping[End, _Unit], heard_dbm: Mapping[End, float], grid_north_deg: Floats
) -> BuiltUnits:
    hops = sorted(hops, key=lambda hop: sorted(end.site for end in hop.ends))
    labels: dict[_Unit, int] = {}

    def columns(end: End) -> tuple[float, ...]:
        unit, is_aimed = unit_of[end], "tilt" in unit_of[end].settings
        azimuth_deg = round(unit.value("azimuth") - grid_north_deg[end.site]) % 360 if is_aimed else 0
        aim = azimuth_deg, round(unit.value("tilt", 0))
        settings = *unit.value("tuned", Channel(math.nan, math.nan)), unit.value("phase"), unit.value("power")
        return end.site, end.product, labels.setdefault(unit, len(labels)), *aim, *settings, heard_dbm[end]

    rows = [[columns(end) for end in sorted(hop.ends, key=lambda end: end.site)] for hop in hops]
    return BuiltUnits.of(np.array(rows, float).reshape(-1, 2, len(COLUMNS)), tuple(hop.place for hop in hops))
