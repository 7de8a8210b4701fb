"""From a scenario's bands and products, and the files that they name, to a `Catalogue`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.physics.antenna import AntennaPattern
from fdflow.scenario.catalogue.mcs import read_step_table
from fdflow.scenario.catalogue.patterns import read_antenna
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import StepTable
from fdflow.scenario.products import Band, BandProduct, Catalogue, Client, Product, Radio, Sector
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.settings.catalogue_keys import PLAIN_ANTENNA, BandProductEntry, ProductEntry, SectorEntry
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.spectrum import overlapping_bands, room_in

_Kind = TypeVar("_Kind", Radio, Sector)
_TAKEN_AS_TYPED = {
    "price", "min_power_dbm", "max_power_dbm", "noise_figure_db", "cancellation_db", "max_rx_dbm", "full_duplex",
    "max_links", "width_deg", "vertical_beamwidth_deg", "steered", "part_number",
}  # fmt: skip


def read_catalogue(settings: Settings, files: Mapping[str, InputFile], findings: Findings) -> dict[str, Any]:
    """The fields of a `Scenario` that hold its catalogue; none if a product's file is at fault."""
    for fault in overlapping_bands([band.as_band(name) for name, band in settings.bands.items()]):
        findings.fault_unless_resuming(fault)
    patterns, tables = {}, {}
    for table, entry in settings.products.items():
        name = table.partition(".")[2]
        with findings.collecting():
            if file := files.get(f"{table}.pattern"):
                band = _first_band(settings, name)
                key = f"bands.{band}.frequency_ghz"
                patterns[name] = read_antenna(file, key, settings.bands[band].frequency_ghz, findings, entry.gain_dbi)
        with findings.collecting():
            if file := files.get(f"{table}.mcs_table"):
                tables[name] = read_step_table(file, findings)
    if len(patterns) + len(tables) < sum(len(entry.files()) for entry in settings.products.values()):
        return {}
    return {"catalogue": make_catalogue(settings, patterns, tables, findings), "step_tables": tables}


def _first_band(settings: Settings, name: str) -> str:
    """In which a product works. A client works in those of its sectors."""
    if entry := (settings.radios | settings.sectors).get(name):
        return entry.band
    bands = (sector.band for sector in settings.sectors.values() if name in sector.links_to)
    return next(bands, next(iter(settings.bands)))


def measured_patterns(catalogue: Catalogue) -> dict[str, AntennaPattern]:
    return {
        product.name: AntennaPattern(product.gain_dbi, np.array(product.horizontal_db), np.array(product.vertical_db))
        for product in catalogue.products
        if product.horizontal_db
    }


def make_catalogue(
    settings: Settings, patterns: Mapping[str, AntennaPattern], tables: Mapping[str, StepTable], findings: Findings
) -> Catalogue:
    """A product keeps the widths that fit its band and that its table has. One that cannot be set up is a fault."""
    bands = tuple(band.as_band(name) for name, band in settings.bands.items())

    def unit(name: str, entry: ProductEntry) -> dict[str, Any]:
        antenna = _antenna(patterns[name]) if entry.pattern else entry.model_dump(include=set(PLAIN_ANTENNA))
        typed = entry.model_dump(include=_TAKEN_AS_TYPED)
        return {"name": name, "side_lobes": settings.propagation.side_lobes} | typed | antenna

    def in_band(kind: type[_Kind], name: str, entry: BandProductEntry, **own: Any) -> _Kind:
        product = kind(
            band=list(settings.bands).index(entry.band),
            channel_mhz=tuple(sorted(set(entry.channel_mhz))),
            mcs_sinr_db=tuple(step[0] for step in entry.mcs or ()),
            mcs_bit_per_hz=tuple(step[1] for step in entry.mcs or ()),
            mcs_max_power_dbm=_if_any_finite([min(step[2:], default=math.inf) for step in entry.mcs or ()]),
            **unit(name, entry),
            **own,
        )
        if entry.mcs_table:
            product = _with_steps(product, tables[name], entry.mcs_table, findings)
        return _with_fitting_widths(product, bands[product.band], findings)

    def links_to(name: str, entry: SectorEntry) -> tuple[str, ...]:
        return tuple(other for other in (*settings.clients, name) if other in entry.links_to)

    catalogue = Catalogue(
        bands,
        tuple(in_band(Radio, name, entry) for name, entry in settings.radios.items()),
        tuple(in_band(Sector, name, entry, links_to=links_to(name, entry)) for name, entry in settings.sectors.items()),
        tuple(Client(**unit(name, entry)) for name, entry in settings.clients.items()),
    )
    for product in catalogue.band_products:
        for sender in dict.fromkeys((product, *catalogue.partners(product))):
            if fault := _power_fault(catalogue, product, sender):
                findings.fault(f"{sender.table}: {fault}")
    return catalogue


def _antenna(pattern: AntennaPattern) -> dict[str, Any]:
    return {
        "gain_dbi": float(pattern.gain_dbi),
        "horizontal_db": tuple(pattern.horizontal_db.tolist()),
        "vertical_db": tuple(pattern.vertical_db.tolist()),
    }


def _if_any_finite(powers_dbm: Sequence[float]) -> tuple[float, ...]:
    return tuple(powers_dbm) if np.isfinite(powers_dbm).any() else ()


def _with_steps(product: _Kind, table: StepTable, file_name: str, findings: Findings) -> _Kind:
    """A data sheet's Mbit/s are those of the whole channel, which under TDD the two directions share."""
    n_rows = len(table.rates)
    widths_mhz = np.array(table.widths_mhz or product.channel_mhz[:1] * n_rows)
    offered = tuple(mhz for mhz in product.channel_mhz if mhz in table.widths_mhz)
    if table.widths_mhz and not offered:
        findings.fault_unless_resuming(
            f"{file_name}: its rows are for {_listed_mhz(table.widths_mhz)}, but {product.table}.channel_mhz "
            f"offers {_listed_mhz(product.channel_mhz)}. Offer one of the table's widths, or add rows to it"
        )
    kept = np.isin(widths_mhz, offered or widths_mhz[:1])
    noise_dbm = np.array([product.noise_dbm(mhz) for mhz in widths_mhz]) * table.is_in_dbm
    bit_per_hz = np.array(table.rates) / (widths_mhz if table.is_in_mbps else 1.0)
    if bit_per_hz[top := bit_per_hz.argmax()] > MAX_STEP_BIT_PER_HZ:
        findings.fault(
            f"{file_name}: {table.rates[top]:g} Mbit/s on the {widths_mhz[top]:g} MHz of {product.table} is over "
            f"{MAX_STEP_BIT_PER_HZ} bit/s/Hz. Give the rates in a column bit_per_hz"
        )
    backoffs_db = np.array(table.backoffs_db or [0.0] * n_rows)
    backed_off_dbm = np.where(backoffs_db > 0, product.max_power_dbm - backoffs_db, np.inf)
    return replace(
        product,
        channel_mhz=offered or product.channel_mhz,
        mcs_sinr_db=tuple((table.thresholds - noise_dbm)[kept].tolist()),
        mcs_bit_per_hz=tuple(bit_per_hz[kept].tolist()),
        mcs_max_power_dbm=_if_any_finite(np.minimum(table.max_powers_dbm or np.inf, backed_off_dbm)[kept].tolist()),
        mcs_channel_mhz=tuple(widths_mhz[kept].tolist()) if len(offered) > 1 else (),
    )


def _listed_mhz(widths_mhz: Sequence[float]) -> str:
    return f"{' and '.join(f'{mhz:g}' for mhz in sorted(set(widths_mhz)))} MHz"


def _with_fitting_widths(product: _Kind, band: Band, findings: Findings) -> _Kind:
    fitting = tuple(width for width in product.channel_mhz if band.fits(width))
    if not fitting:
        findings.fault(
            f"{product.table}.channel_mhz: even {product.channel_mhz[0]:g} MHz does not fit in {room_in(band)}. "
            "Offer a narrower channel, widen the band, or remove its table"
        )
    return replace(product, channel_mhz=fitting or product.channel_mhz)


def _power_fault(catalogue: Catalogue, product: BandProduct, sender: Product) -> str | None:
    """Why the sender has no power at which it can work a link of this product."""
    band, least_dbm = catalogue.band_of(product), math.ceil(sender.min_power_dbm)
    if least_dbm > sender.max_power_dbm:
        return (
            f"no whole number of dBm lies from min_power_dbm = {sender.min_power_dbm:g} up to max_power_dbm = "
            f"{sender.max_power_dbm:g}. Lower the first or raise the second"
        )
    if least_dbm > max(product.mcs_max_power_dbm, default=math.inf):
        steps = "its MCS steps" if sender is product else f"the MCS steps of {product.table}"
        return (
            f"its least power, {least_dbm} dBm, is over the most power of each of {steps}. Give those in dBm, or "
            "lower min_power_dbm"
        )
    if band.fits(product.channel_mhz[0]) and not catalogue.powers_dbm(product, sender):
        return (
            f"its least power, {least_dbm} dBm into {sender.gain_dbi:g} dBi, is over {_eirp_limit(band, sender)}. "
            "Lower min_power_dbm or the gain, or raise the limit"
        )
    return None


def _eirp_limit(band: Band, sender: Product) -> str:
    """Names the key that limits it."""
    for key in ("sector_eirp_dbm",) * isinstance(sender, Sector) + ("max_eirp_dbm",):
        if any(getattr(block, key) is not None for block in band.blocks):
            return f"the {key} of each of bands.{band.name}.blocks that its channels fit in"
        if (limit_dbm := getattr(band, key)) is not None:
            break
    return f"bands.{band.name}.{key} = {limit_dbm:g}"
