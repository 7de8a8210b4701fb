"""Tables of modulation and coding schemes."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import InputError
from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import StepTable
from fdflow.scenario.reading.cells import DECIBELS, POWERS, RATE_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.schema import Schema, header_words
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings.keys import RadioSettings

_EFFICIENCIES = dict.fromkeys(("bit/s/hz", "bits/s/hz", "b/s/hz", "bps/hz", "bit/hz", "bits/hz"), 1.0)
_WIDTHS = {"mhz": 1.0, "ghz": 1000.0, "khz": 0.001}
_USUAL_MHZ = "5|7|10|14|20|28|30|40|50|56|60|80|100|112|160|250|320|500|1000|1080|2000|2160"
_USUAL_WIDTH = re.compile(rf"(?i)(v?ht|he|eht)? ?({_USUAL_MHZ})(\.0)?|.*\d ?mhz")
_WIDTH_IN_HEADER = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?mhz", re.IGNORECASE)


def _composed_key(parts: list[str]) -> str | None:
    """For a header as data sheets write them."""
    words = set(parts)
    is_level = "dbm" in words and {"threshold", "rx", "rsl", "rssi", "receive", "received", "signal"} & words
    if is_level or "sensitivity" in words:
        return "sensitivity"
    is_sent = {"tx", "transmit", "transmitter", "output", "pout", "ptx"} & words
    is_power = ("dbm" in words and (is_sent or "power" in words)) or (is_sent and "power" in words)
    if is_power and not {"min", "minimum", "eirp", "backoff", "back", "noise"} & words:
        return "power"
    is_width = {"width", "bandwidth", "bw", "mhz"} & words and not {"beam", "band", "centre", "center"} & words
    return "width" if is_width and not any(word.startswith("freq") or word[0].isdigit() for word in words) else None


MCS = Schema(
    subject="MCS steps",
    columns={
        "sinr": "sinr_db, snr, cinr, min sinr, min snr, required sinr, required snr, threshold",
        "sensitivity": "sensitivity_dbm, rx sensitivity, rx sens",
        "rate": "mbps, rate, throughput, data rate, phy rate, capacity, gbps",
        "width": "channel_mhz, channel size, channel spacing, cbw",
        "power": "max_power_dbm",
        "backoff": "tx_backoff, backoff",
    },
    example="mcs,sinr_db,mbps",
    max_rows=200,
    is_strict=True,
    units={
        "sinr": DECIBELS, "sensitivity": POWERS, "rate": RATE_UNITS, "width": _WIDTHS, "power": POWERS,
        "backoff": DECIBELS,
    },
    compose=_composed_key,
)  # fmt: skip
RADIO_MCS = replace(
    MCS,
    columns={
        **MCS.columns,
        "efficiency": "bit_per_hz, bits per hz, bit/s/Hz, spectral efficiency, efficiency",
    },
    example="sinr_db,bit_per_hz",
    compose=lambda parts: "efficiency" if "hz" in parts else _composed_key(parts),
)


def read_mcs(file: InputFile, radio: RadioSettings, findings: Findings) -> tuple[list[float], list[float], bool]:
    """Thresholds in dB and Mbit/s per subchannel, both strictly rising; and whether those came from sensitivities."""
    subchannel_mhz = radio.subchannel_mhz
    table = read_table(file, MCS, findings)
    by_sensitivity = "sensitivity" in table.columns and "sinr" not in table.columns
    table.require(MCS, "sensitivity" if by_sensitivity else "sinr", "rate")
    explain_columns(table, MCS)
    table = _rows_of_width(table, subchannel_mhz)
    sinr_db = _thresholds_db(table, radio.noise_dbm, by_sensitivity)
    mbps = table.numbers("rate", RATE_UNITS, table.fault, (0, 1e6), is_required=True)
    # A step that is sent with less than the power that is set needs that much more SINR at the set power.
    needed_db = sinr_db + np.nan_to_num(table.numbers("backoff", DECIBELS, table.fault, (0, 100)))
    steps = _rising_steps(table, MCS, needed_db, mbps, np.arange(len(table)))
    _check_one_power(table, steps, min(radio.link_power_dbm, radio.site_power_dbm))
    if (mbps > subchannel_mhz * np.log2(1 + 10 ** (sinr_db / 10))).any():
        table.doubt(
            f"its rates exceed Shannon's limit for a subchannel of {subchannel_mhz:g} MHz. "
            "Set radio.subchannel_mhz and radio.noise_dbm to the channel that the table is for"
        )
    return needed_db[steps].tolist(), mbps[steps].tolist(), by_sensitivity


def read_step_table(file: InputFile, findings: Findings) -> StepTable:
    """The table of one radio of a catalogue."""
    table = read_table(file, RADIO_MCS, findings)
    is_in_dbm = "sensitivity" in table.columns and "sinr" not in table.columns
    is_in_mbps = "rate" in table.columns and "efficiency" not in table.columns
    level, levels = ("sensitivity", (POWERS, (-150, -10))) if is_in_dbm else ("sinr", (DECIBELS, (-50, 100)))
    rate, rates = ("rate", (RATE_UNITS, 1e6)) if is_in_mbps else ("efficiency", (_EFFICIENCIES, MAX_STEP_BIT_PER_HZ))
    table.require(RADIO_MCS, level, rate)
    explain_columns(table, RADIO_MCS)
    thresholds = table.numbers(level, levels[0], table.fault, levels[1], is_required=True)
    values = table.numbers(rate, rates[0], table.fault, (0, rates[1]), is_required=True)
    if not len(table):
        raise InputError(f"{table.name}: has no steps. Add rows under the header {RADIO_MCS.example}")
    widths_mhz, powers_dbm = _widths_mhz(table), _powers_dbm(table)
    backoffs_db = table.numbers("backoff", DECIBELS, table.fault, (0, 100))
    steps: list[int] = []
    for mhz in np.unique(widths_mhz[~np.isnan(widths_mhz)]):
        own = _rising_steps(table, RADIO_MCS, thresholds, values, np.flatnonzero(widths_mhz == mhz))
        for lower, higher in pairwise(own):  # a blank may be a merged cell, and a faster step seldom allows more
            powers_dbm[higher] = powers_dbm[lower] if np.isinf(powers_dbm[higher]) else powers_dbm[higher]
        steps += own
    if is_in_mbps:
        table.fact("each rate is that of the whole channel, which under TDD the two directions share")

    def column(numbers: Floats, is_given: bool | np.bool_ = True) -> tuple[float, ...]:
        return tuple(numbers[steps].tolist()) if is_given else ()

    return StepTable(
        column(thresholds),
        column(values),
        is_in_dbm,
        is_in_mbps,
        widths_mhz=column(widths_mhz, widths_mhz.any()),
        max_powers_dbm=column(powers_dbm, np.isfinite(powers_dbm).any()),
        backoffs_db=column(np.nan_to_num(backoffs_db), (backoffs_db > 0).any()),
    )


def _widths_mhz(table: Table) -> Floats:
    """The width that each row is for, from its own column or from the others' headers. All are 0 if none is named."""
    if "width" in table.columns and any(table.texts("width")):
        unit = next((word for word in header_words(table.columns["width"].header) if word in _WIDTHS), "")
        widths_mhz = table.numbers("width", _WIDTHS, table.fault, (0.001, 100_000), unit=unit, is_required=True)
        if np.isnan(widths_mhz).all():
            raise InputError(f"{table.name}: no row has a width. Give each one in MHz, or remove that column")
        return widths_mhz.round(6)
    headers = [source.header for source in table.sources("sinr", "sensitivity", "rate", "efficiency")]
    named = {float(text.replace(",", ".")) for header in headers for text in _WIDTH_IN_HEADER.findall(header)}
    if len(named) > 1:
        table.findings.fault_unless_resuming(
            f"{table.name}: its columns are for several widths. Give one row for each step and width, with the "
            "width in a column channel_mhz"
        )
    for header, texts in () if named else table.unused.items():
        if 2 <= len(texts) <= len(table) / 2 and all(map(_USUAL_WIDTH.fullmatch, texts)):
            table.findings.fault_unless_resuming(
                f"{table.name}: column {shown(header)} seems to hold channel widths. If so, name it channel_mhz and "
                "give numbers of MHz. If not, remove it"
            )
    return np.full(len(table), min(named, default=0.0))


def _powers_dbm(table: Table) -> Floats:
    """The most at which each row's step can be sent; infinite where none is given."""
    header = table.columns["power"].header if "power" in table.columns else ""
    if {"mw", "w", "watt", "watts"} & set(header_words(header)):
        table.findings.fault_unless_resuming(f"{table.name}: {shown(header)} is not in dBm. Convert it")
        return np.full(len(table), np.inf)
    return np.nan_to_num(table.numbers("power", POWERS, table.fault, (-60, 70)), nan=np.inf)


def _rows_of_width(table: Table, subchannel_mhz: float) -> Table:
    widths_mhz = _widths_mhz(table)
    if (widths_mhz == subchannel_mhz).any():
        return table.take(widths_mhz == subchannel_mhz)
    if listed := " and ".join(f"{mhz:g}" for mhz in np.unique(widths_mhz[widths_mhz > 0])):
        table.findings.fault_unless_resuming(
            f"{table.name}: its rows are for {listed} MHz, but radio.subchannel_mhz is {subchannel_mhz:g}. Set that "
            "to one of the table's widths, and radio.noise_dbm to match"
        )
    return table


def _check_one_power(table: Table, steps: list[int], power_dbm: float) -> None:
    """The paper's model has one power limit for all steps."""
    if power_dbm > (least_dbm := _powers_dbm(table)[steps].min()):
        table.findings.fault_unless_resuming(
            f"{table.name}: one of its steps allows only {least_dbm:g} dBm, but links may send {power_dbm:g}. Set "
            f"radio.link_power_dbm = {least_dbm:g}, remove the steps that allow less than you want, or plan with a "
            "catalogue, whose radios have a most power for each step"
        )


def _rising_steps(table: Table, schema: Schema, thresholds: Floats, rates: Floats, rows: Ints) -> list[int]:
    """Those of the rows that are worth having, from the lowest threshold up."""
    steps: list[int] = []
    for row in rows[np.lexsort((-rates[rows], thresholds[rows]))]:
        if rates[row] > (rates[steps[-1]] if steps else 0):
            steps.append(row)
        elif rates[row] > 0 and not np.isnan(thresholds[row]):  # an unreadable one is a fault already
            message = "a step that needs more SINR for no more rate was left out. Check its numbers"
            table.doubt(message, table.place(row))
    if not steps:
        raise InputError(f"{table.name}: no step has a rate above zero. Add rows under the header {schema.example}")
    return steps


def _thresholds_db(table: Table, noise_dbm: float, by_sensitivity: bool) -> Floats:
    report = table.fault if by_sensitivity else table.doubt
    above_noise_db = table.numbers("sensitivity", POWERS, report, (-150, -10), is_required=by_sensitivity) - noise_dbm
    if by_sensitivity:
        table.fact(f"each SINR threshold is the sensitivity less radio.noise_dbm = {noise_dbm:g}")
        return above_noise_db
    sinr_db = table.numbers("sinr", DECIBELS, table.fault, (-50, 100), is_required=True)
    if (np.abs(above_noise_db - sinr_db) > 3).any():
        table.doubt(
            f"the SINR counts, but the sensitivities imply other noise than {noise_dbm:g} dBm. "
            f"Set radio.noise_dbm to about {noise_dbm + np.nanmedian(above_noise_db - sinr_db):.0f}"
        )
    return sinr_db
