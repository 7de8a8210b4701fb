"""Tables of modulation and coding schemes."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import StepTable
from fdflow.scenario.reading.cells import DECIBELS, POWERS, RATE_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings.keys import RadioSettings

_EFFICIENCIES = dict.fromkeys(("bit/s/hz", "bits/s/hz", "b/s/hz", "bps/hz", "bit/hz", "bits/hz"), 1.0)


def _sensitivity_column(parts: list[str]) -> str | None:
    is_level = "dbm" in parts and {"threshold", "rx", "rsl", "rssi", "receive", "received", "signal"} & set(parts)
    return "sensitivity" if is_level or "sensitivity" in parts else None


MCS = Schema(
    subject="MCS steps",
    columns={
        "sinr": "sinr_db, snr, cinr, min sinr, min snr, required sinr, required snr, threshold",
        "sensitivity": "sensitivity_dbm, rx sensitivity, rx sens",
        "rate": "mbps, rate, throughput, data rate, phy rate, capacity, gbps",
        "backoff": "tx_backoff, backoff",
    },
    example="mcs,sinr_db,mbps",
    max_rows=200,
    is_strict=True,
    units={"sinr": DECIBELS, "sensitivity": POWERS, "rate": RATE_UNITS, "backoff": DECIBELS},
    compose=_sensitivity_column,
)
RADIO_MCS = replace(
    MCS,
    columns={
        **MCS.columns,
        "efficiency": "bit_per_hz, bits per hz, bit/s/Hz, bits/s/Hz, b/s/Hz, bps/Hz, spectral efficiency, efficiency",
    },
    example="sinr_db,bit_per_hz",
    compose=lambda parts: "efficiency" if "hz" in parts else _sensitivity_column(parts),
)


def read_mcs(file: InputFile, radio: RadioSettings, findings: Findings) -> tuple[list[float], list[float], bool]:
    """Thresholds in dB and Mbit/s per subchannel, both strictly rising; and whether those came from sensitivities."""
    subchannel_mhz = radio.subchannel_mhz
    table = read_table(file, MCS, findings)
    by_sensitivity = "sensitivity" in table.columns and "sinr" not in table.columns
    table.require(MCS, "sensitivity" if by_sensitivity else "sinr", "rate")
    explain_columns(table, MCS)
    sinr_db = _thresholds_db(table, radio.noise_dbm, by_sensitivity)
    mbps = table.numbers("rate", RATE_UNITS, table.fault, (0, 1e6), is_required=True)
    _doubt_backoff(table, "radio.link_power_dbm")
    steps = _rising_steps(table, MCS, sinr_db, mbps)
    if (mbps > subchannel_mhz * np.log2(1 + 10 ** (sinr_db / 10))).any():
        table.doubt(
            f"its rates exceed Shannon's limit for a subchannel of {subchannel_mhz:g} MHz. "
            "Set radio.subchannel_mhz and radio.noise_dbm to the channel that the table is for"
        )
    return sinr_db[steps].tolist(), mbps[steps].tolist(), by_sensitivity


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
    _doubt_backoff(table, "the radio's max_power_dbm")
    steps = _rising_steps(table, RADIO_MCS, thresholds, values)
    return StepTable(tuple(thresholds[steps].tolist()), tuple(values[steps].tolist()), is_in_dbm, is_in_mbps)


def _doubt_backoff(table: Table, power_key: str) -> None:
    if (table.numbers("backoff", DECIBELS, table.fault) > 0).any():
        table.doubt(f"tx_backoff is not modelled. Lower {power_key} to allow for it")


def _rising_steps(table: Table, schema: Schema, thresholds: Floats, rates: Floats) -> list[int]:
    """The rows that are worth having, from the lowest threshold up."""
    steps: list[int] = []
    for row in np.lexsort((-rates, thresholds)):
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
