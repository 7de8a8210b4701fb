"""Tables of modulation and coding schemes."""

import numpy as np

from fdflow.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.cells import DECIBELS, RATE_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.schema import Schema

MCS = Schema(
    subject="MCS steps",
    columns={
        "sinr": "sinr_db, snr, cinr, min sinr, min snr, required sinr, required snr, threshold",
        "rate": "mbps, rate, throughput, data rate, capacity, gbps",
        "backoff": "tx_backoff, backoff",
    },
    example="mcs,sinr_db,mbps",
    max_rows=200,
    is_strict=True,
)


def read_mcs(file: InputFile, subchannel_mhz: float, findings: Findings) -> tuple[list[float], list[float]]:
    """Thresholds in dB and Mbit/s per subchannel, both strictly rising."""
    table = read_table(file, MCS, findings)
    table.require(MCS, "sinr", "rate")
    table.explain(MCS, findings)
    sinr_db = table.numbers("sinr", DECIBELS, findings.fault, (-50, 100), is_required=True)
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
    return sinr_db[steps].tolist(), mbps[steps].tolist()
