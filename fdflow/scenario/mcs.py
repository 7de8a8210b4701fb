"""Tables of modulation and coding schemes."""

import numpy as np

from fdflow.errors import InputError
from fdflow.model.arrays import Floats
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.cells import DECIBELS, POWERS, RATE_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings import RadioSettings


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


def read_mcs(file: InputFile, radio: RadioSettings, findings: Findings) -> tuple[list[float], list[float], bool]:
    """Thresholds in dB and Mbit/s per subchannel, both strictly rising; and whether those came from sensitivities."""
    subchannel_mhz = radio.subchannel_mhz
    table = read_table(file, MCS, findings)
    by_sensitivity = "sensitivity" in table.columns and "sinr" not in table.columns
    table.require(MCS, "sensitivity" if by_sensitivity else "sinr", "rate")
    explain_columns(table, MCS, findings)
    sinr_db = _thresholds_db(table, radio.noise_dbm, by_sensitivity, findings)
    mbps = table.numbers("rate", RATE_UNITS, findings.fault, (0, 1e6), is_required=True)
    if (table.numbers("backoff", DECIBELS, findings.fault) > 0).any():
        findings.doubt(f"{table.name}: tx_backoff is not modelled. Lower radio.link_power_dbm to allow for it")
    steps: list[int] = []
    for row in np.lexsort((-mbps, sinr_db)):
        if mbps[row] > (mbps[steps[-1]] if steps else 0):
            steps.append(row)
        elif mbps[row] > 0:
            message = f"{table.name}: a step that needs more SINR for no more rate was left out. Check its numbers"
            findings.doubt(message, table.place(row))
    if not steps:
        raise InputError(f"{table.name}: no step has a rate above zero. Add rows under the header {MCS.example}")
    if (mbps > subchannel_mhz * np.log2(1 + 10 ** (sinr_db / 10))).any():
        findings.doubt(
            f"{table.name}: its rates exceed Shannon's limit for a subchannel of {subchannel_mhz:g} MHz. "
            "Set radio.subchannel_mhz and radio.noise_dbm to the channel that the table is for"
        )
    return sinr_db[steps].tolist(), mbps[steps].tolist(), by_sensitivity


def _thresholds_db(table: Table, noise_dbm: float, by_sensitivity: bool, findings: Findings) -> Floats:
    report = findings.fault if by_sensitivity else findings.doubt
    above_noise_db = table.numbers("sensitivity", POWERS, report, (-150, -10), is_required=by_sensitivity) - noise_dbm
    if by_sensitivity:
        findings.fact(f"{table.name}: each SINR threshold is the sensitivity less radio.noise_dbm = {noise_dbm:g}")
        return above_noise_db
    sinr_db = table.numbers("sinr", DECIBELS, findings.fault, (-50, 100), is_required=True)
    if (np.abs(above_noise_db - sinr_db) > 3).any():
        findings.doubt(
            f"{table.name}: the SINR counts, but the sensitivities imply other noise than {noise_dbm:g} dBm. "
            f"Set radio.noise_dbm to about {noise_dbm + np.nanmedian(above_noise_db - sinr_db):.0f}"
        )
    return sinr_db
