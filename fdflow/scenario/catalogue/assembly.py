"""From a scenario's bands and radios, and the files that they name, to a `Catalogue`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.physics.antenna import AntennaPattern
from fdflow.scenario.catalogue.mcs import read_step_table
from fdflow.scenario.catalogue.patterns import read_antenna
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import StepTable
from fdflow.scenario.products import Band, Catalogue, Radio
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.settings.catalogue_keys import PLAIN_ANTENNA
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.spectrum import overlapping_bands, room_in

_TAKEN_AS_TYPED = {
    "price", "min_power_dbm", "max_power_dbm", "noise_figure_db", "cancellation_db", "max_rx_dbm", "full_duplex",
}  # fmt: skip


def read_catalogue(settings: Settings, files: Mapping[str, InputFile], findings: Findings) -> dict[str, Any]:
    """The fields of a `Scenario` that hold its catalogue; none if a radio's file is at fault."""
    for fault in overlapping_bands([band.as_band(name) for name, band in settings.bands.items()]):
        findings.fault_unless_resuming(fault)
    patterns, tables = {}, {}
    for name, radio in settings.radios.items():
        with findings.collecting():
            if file := files.get(f"radios.{name}.pattern"):
                key = f"bands.{radio.band}.frequency_ghz"
                patterns[name] = read_antenna(file, key, settings.bands[radio.band].frequency_ghz, findings)
        with findings.collecting():
            if file := files.get(f"radios.{name}.mcs_table"):
                tables[name] = read_step_table(file, findings)
    if len(patterns) + len(tables) < sum(key.startswith("radios.") for key in settings.files()):
        return {}
    return {"catalogue": make_catalogue(settings, patterns, tables, findings), "step_tables": tables}


def measured_patterns(catalogue: Catalogue) -> dict[str, AntennaPattern]:
    return {
        radio.name: AntennaPattern(radio.gain_dbi, np.array(radio.horizontal_db), np.array(radio.vertical_db))
        for radio in catalogue.radios
        if radio.horizontal_db
    }


def make_catalogue(
    settings: Settings, patterns: Mapping[str, AntennaPattern], tables: Mapping[str, StepTable], findings: Findings
) -> Catalogue:
    """A radio keeps only the widths that fit its band and that its table has. One that cannot be set up is a fault."""
    bands = tuple(band.as_band(name) for name, band in settings.bands.items())
    radios = []
    for name, entry in settings.radios.items():
        radio = Radio(
            name=name,
            band=list(settings.bands).index(entry.band),
            channel_mhz=tuple(sorted(set(entry.channel_mhz))),
            mcs_sinr_db=tuple(step[0] for step in entry.mcs or ()),
            mcs_bit_per_hz=tuple(step[1] for step in entry.mcs or ()),
            mcs_max_power_dbm=_if_any_finite([min(step[2:], default=math.inf) for step in entry.mcs or ()]),
            side_lobes=settings.propagation.side_lobes,
            **entry.model_dump(include=_TAKEN_AS_TYPED),
            **_antenna(patterns[name]) if entry.pattern else entry.model_dump(include=set(PLAIN_ANTENNA)),
        )
        if entry.mcs_table:
            radio = _with_steps(radio, tables[name], entry.mcs_table, findings)
        radios.append(_with_fitting_widths(radio, bands[radio.band], findings))
    catalogue = Catalogue(bands, tuple(radios))
    for radio in radios:
        _check_powers(catalogue, radio, findings)
    return catalogue


def _antenna(pattern: AntennaPattern) -> dict[str, Any]:
    return {
        "gain_dbi": float(pattern.gain_dbi),
        "horizontal_db": tuple(pattern.horizontal_db.tolist()),
        "vertical_db": tuple(pattern.vertical_db.tolist()),
    }


def _if_any_finite(powers_dbm: Sequence[float]) -> tuple[float, ...]:
    return tuple(powers_dbm) if np.isfinite(powers_dbm).any() else ()


def _with_steps(radio: Radio, table: StepTable, file_name: str, findings: Findings) -> Radio:
    """A data sheet's Mbit/s are those of the whole channel, which under TDD the two directions share."""
    n_rows = len(table.rates)
    widths_mhz = np.array(table.widths_mhz or radio.channel_mhz[:1] * n_rows)
    offered = tuple(mhz for mhz in radio.channel_mhz if mhz in table.widths_mhz)
    if table.widths_mhz and not offered:
        findings.fault_unless_resuming(
            f"{file_name}: its rows are for {_listed_mhz(table.widths_mhz)}, but radios.{radio.name}.channel_mhz "
            f"offers {_listed_mhz(radio.channel_mhz)}. Offer one of the table's widths, or add rows to it"
        )
    kept = np.isin(widths_mhz, offered or widths_mhz[:1])
    noise_dbm = np.array([radio.noise_dbm(mhz) for mhz in widths_mhz]) * table.is_in_dbm
    bit_per_hz = np.array(table.rates) / (widths_mhz if table.is_in_mbps else 1.0)
    if bit_per_hz[top := bit_per_hz.argmax()] > MAX_STEP_BIT_PER_HZ:
        findings.fault(
            f"{file_name}: {table.rates[top]:g} Mbit/s on the {widths_mhz[top]:g} MHz of radios.{radio.name} is over "
            f"{MAX_STEP_BIT_PER_HZ} bit/s/Hz. Give the rates in a column bit_per_hz"
        )
    backoffs_db = np.array(table.backoffs_db or [0.0] * n_rows)
    backed_off_dbm = np.where(backoffs_db > 0, radio.max_power_dbm - backoffs_db, np.inf)
    return replace(
        radio,
        channel_mhz=offered or radio.channel_mhz,
        mcs_sinr_db=tuple((table.thresholds - noise_dbm)[kept].tolist()),
        mcs_bit_per_hz=tuple(bit_per_hz[kept].tolist()),
        mcs_max_power_dbm=_if_any_finite(np.minimum(table.max_powers_dbm or np.inf, backed_off_dbm)[kept].tolist()),
        mcs_channel_mhz=tuple(widths_mhz[kept].tolist()) if len(offered) > 1 else (),
    )


def _listed_mhz(widths_mhz: Sequence[float]) -> str:
    return f"{' and '.join(f'{mhz:g}' for mhz in sorted(set(widths_mhz)))} MHz"


def _with_fitting_widths(radio: Radio, band: Band, findings: Findings) -> Radio:
    fitting = tuple(width for width in radio.channel_mhz if band.fits(width))
    if not fitting:
        findings.fault(
            f"radios.{radio.name}.channel_mhz: even {radio.channel_mhz[0]:g} MHz does not fit in {room_in(band)}. "
            "Offer a narrower channel, widen the band, or remove the radio"
        )
    return replace(radio, channel_mhz=fitting or radio.channel_mhz)


def _check_powers(catalogue: Catalogue, radio: Radio, findings: Findings) -> None:
    band, key = catalogue.band_of(radio), f"radios.{radio.name}"
    least_dbm = math.ceil(radio.min_power_dbm)
    if least_dbm > radio.max_power_dbm:
        findings.fault(
            f"{key}: no whole number of dBm lies from min_power_dbm = {radio.min_power_dbm:g} up to max_power_dbm = "
            f"{radio.max_power_dbm:g}. Lower the first or raise the second"
        )
    elif least_dbm > max(radio.mcs_max_power_dbm, default=math.inf):
        findings.fault(
            f"{key}: its least power, {least_dbm} dBm, is over the most power of each of its MCS steps. Give those in "
            "dBm, or lower min_power_dbm"
        )
    elif band.fits(radio.channel_mhz[0]) and not catalogue.powers_dbm(radio):
        limit = f"bands.{band.name}.max_eirp_dbm = {band.max_eirp_dbm:g}"
        if any(block.max_eirp_dbm is not None for block in band.blocks):
            limit = f"the max_eirp_dbm of each of bands.{band.name}.blocks that its channels fit in"
        findings.fault(
            f"{key}: its least power, {least_dbm} dBm into {radio.gain_dbi:g} dBi, is over {limit}. "
            "Lower min_power_dbm or the gain, or raise the limit"
        )
