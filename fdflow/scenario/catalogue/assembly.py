"""From a scenario's bands and radios, and the files that they name, to a `Catalogue`."""

import math
from collections.abc import Mapping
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

_TAKEN_AS_TYPED = {"price", "min_power_dbm", "max_power_dbm", "noise_figure_db", "cancellation_db", "full_duplex"}


def read_catalogue(settings: Settings, files: Mapping[str, InputFile], findings: Findings) -> dict[str, Any]:
    """The fields of a `Scenario` that hold its catalogue; none if a radio's file is at fault."""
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
    """A radio keeps only the widths that fit its band. One that cannot be set up at all is a fault."""
    bands = tuple(Band(name, **band.model_dump(exclude_none=True)) for name, band in settings.bands.items())
    radios = []
    for name, entry in settings.radios.items():
        radio = Radio(
            name=name,
            band=list(settings.bands).index(entry.band),
            channel_mhz=tuple(sorted(set(entry.channel_mhz))),
            mcs_sinr_db=tuple(sinr_db for sinr_db, _ in entry.mcs or ()),
            mcs_bit_per_hz=tuple(bit_per_hz for _, bit_per_hz in entry.mcs or ()),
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


def _with_steps(radio: Radio, table: StepTable, file_name: str, findings: Findings) -> Radio:
    width_mhz = radio.channel_mhz[0]
    noise_dbm = radio.noise_dbm(width_mhz) if table.is_in_dbm else 0.0
    steps = tuple(rate / width_mhz if table.is_in_mbps else rate for rate in table.rates)
    if steps[-1] > MAX_STEP_BIT_PER_HZ:
        findings.fault(
            f"{file_name}: {table.rates[-1]:g} Mbit/s on the {width_mhz:g} MHz of radios.{radio.name} is over "
            f"{MAX_STEP_BIT_PER_HZ} bit/s/Hz. Give the rates in a column bit_per_hz"
        )
    return replace(radio, mcs_sinr_db=tuple(level - noise_dbm for level in table.thresholds), mcs_bit_per_hz=steps)


def _with_fitting_widths(radio: Radio, band: Band, findings: Findings) -> Radio:
    fitting = tuple(width for width in radio.channel_mhz if band.fits(width))
    if not fitting:
        findings.fault(
            f"radios.{radio.name}.channel_mhz: even {radio.channel_mhz[0]:g} MHz does not fit in "
            f"bands.{band.name}.width_mhz = {band.width_mhz:g}. Offer a narrower channel, widen the band, or remove "
            "the radio"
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
    elif not catalogue.powers_dbm(radio):
        findings.fault(
            f"{key}: its least power, {least_dbm} dBm into {radio.gain_dbi:g} dBi, is over bands.{band.name}."
            f"max_eirp_dbm = {band.max_eirp_dbm:g}. Lower min_power_dbm or the gain, or raise the limit"
        )
