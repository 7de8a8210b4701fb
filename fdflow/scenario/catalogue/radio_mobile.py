"""Antenna patterns in Radio Mobile's .ant format: one gain in dB on each line, for each degree, and no peak gain."""

import re

import numpy as np

from fdflow.core.errors import InputError
from fdflow.physics.antenna import AntennaPattern
from fdflow.scenario.catalogue.nsma import NUMBER, as_number
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import tidy, trim

_CUT = 360  # lines: first the azimuths, clockwise, then the elevations
_HORIZON = 90  # the elevations run from the zenith down the front, and up the back


def _lines(text: str) -> list[tuple[int, str]]:
    """Those that hold anything, with their numbers, and without a spreadsheet's quotes and padding."""
    bare = (tidy(trim(line)[:60].replace('"', "")).strip(";,| ") for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(bare, 1) if line and not line.startswith("#")]


def is_radio_mobile(text: str) -> bool:
    lines = _lines(text)
    return 2 * sum(bool(re.fullmatch(NUMBER, line)) for _, line in lines) > len(lines) and "gain" not in text.lower()


def read_radio_mobile(name: str, text: str, gain_dbi: float, findings: Findings) -> AntennaPattern:
    lines = _lines(text)
    for number, line in lines:
        if not re.fullmatch(NUMBER, line):
            raise InputError(f"{name}, line {number}: {shown(line)} is no number. Write one gain in dB on each line")
    if len(lines) not in (_CUT, 2 * _CUT):
        raise InputError(
            f"{name}: it has {len(lines)} gains, and a Radio Mobile pattern has {2 * _CUT}. Get the complete file"
        )
    cuts_db = np.array([as_number(line) for _, line in lines]).reshape(-1, _CUT)
    if not np.abs(cuts_db).max() < 1000 or cuts_db.min() >= 0 < cuts_db.max():
        raise InputError(f"{name}: its values must be dB below the peak, such as -12.5. Export it again")
    across_db, *others_db = cuts_db.max(axis=1, keepdims=True) - cuts_db
    if not others_db:
        findings.doubt(f"{name}: it has only a horizontal cut, which stands for both, as on a round dish")
    findings.fact(f"{name}: a Radio Mobile pattern, which states no gain, so gain_dbi = {gain_dbi:g} counts")
    return AntennaPattern(gain_dbi, across_db, np.roll(others_db[0], -_HORIZON) if others_db else across_db)
