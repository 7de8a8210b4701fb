"""Antenna patterns in the format of NSMA WG16.99.050 and TIA/EIA-804, which vendors name .adf or .nsma."""

import re
from dataclasses import dataclass, field

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.physics.antenna import AntennaPattern
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import tidy

DIPOLE_DBI = 2.15
NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?"
_GAIN = re.compile(rf"({NUMBER})(?:[ ,;|]+(?:±|\+/?-)? ?{NUMBER})?")  # a tolerance may follow
_OVER_ISOTROPIC_DB = {"dbi": 0.0, "dbd": DIPOLE_DBI}
_PLANES = {"az": "horizontal", "h": "horizontal", "el": "vertical", "v": "vertical"}
_ANGLES_DEG = np.arange(3600) / 10  # fine enough for the half degree of an 80 GHz dish


@dataclass
class _Cut:
    line: int
    keywords: dict[str, str]  # all that were in force
    samples: list[tuple[float, float]] = field(default_factory=list)

    @property
    def is_copolar(self) -> bool:
        return len(set(re.findall(r"[a-z]+", self.keywords.get("polari", "")))) < 2


def is_nsma(text: str) -> bool:
    return bool(re.search(r"(?im)^\W*(revnum|gunits|patcut)\s*:", text))


def as_number(text: str) -> float:
    return float(text.replace(",", "."))


def read_nsma(name: str, text: str, frequency_ghz: float, findings: Findings) -> tuple[AntennaPattern, float | None]:
    """The first co-polar cut in each plane at the nearest frequency, and that frequency in GHz."""
    cuts = [cut for cut in _parse(name, text, findings) if cut.is_copolar and cut.keywords["patcut"] in _PLANES]
    if not cuts:
        raise InputError(f"{name}: it has no co-polar PATCUT of AZ, EL, H or V. Get the complete file")
    stated_ghz = min(map(_frequency_ghz, cuts), key=lambda stated: abs((stated or np.inf) - frequency_ghz))
    planes = {_PLANES[cut.keywords["patcut"]]: cut for cut in reversed(cuts) if _frequency_ghz(cut) == stated_ghz}
    keywords = next(iter(planes.values())).keywords
    units = re.fullmatch(r"(db[id]) ?/ ?(db[idr]|lin)", keywords.get("gunits", ""))
    gain = _GAIN.fullmatch(keywords.get("mdgain", ""))
    if not units:
        raise InputError(f"{name}: GUNITS cannot be {shown(keywords.get('gunits', ''))}. Write it like GUNITS:,DBI/DBR")
    if not gain or not -50 <= as_number(gain[1]) <= 100:
        raise InputError(f"{name}: MDGAIN cannot be {shown(keywords.get('mdgain', ''))}. Write it like MDGAIN:,38.5")
    losses_db = {plane: _losses_db(f"{name}, line {cut.line}", cut, units[2]) for plane, cut in planes.items()}
    if len(planes) == 1:
        findings.doubt(f"{name}: it has only a {next(iter(planes))} cut, which stands for both, as on a round dish")
    either_db = losses_db.get("horizontal", next(iter(losses_db.values())))
    either_db = np.nan_to_num(either_db, nan=float(np.nanmax(either_db)))
    upwards_db = losses_db.get("vertical", either_db)
    vertical_db = np.roll(
        np.where(np.isnan(upwards_db), np.fmax(either_db, np.nanmax(upwards_db)), upwards_db)[::-1], 1
    )
    gain_dbi = as_number(gain[1]) + _OVER_ISOTROPIC_DB[units[1]]
    findings.fact(f"{name}: an NSMA pattern with a peak gain of {gain_dbi:g} dBi")
    return AntennaPattern(gain_dbi, either_db, vertical_db), stated_ghz


def _frequency_ghz(cut: _Cut) -> float | None:
    stated = re.match(NUMBER, cut.keywords.get("patfre") or cut.keywords.get("lowfrq", ""))
    return as_number(stated[0]) / 1000 if stated else None


def _parse(name: str, text: str, findings: Findings) -> list[_Cut]:
    """A spreadsheet pads each line with separators, and may quote or change them."""
    keywords: dict[str, str] = {}
    cuts: list[_Cut] = []
    for number, raw in enumerate(text.split("\n"), 1):
        pointed = re.sub(r'"([+-]?\d+),(\d+)"', r"\1.\2", raw[:200])  # a decimal comma, quoted between commas
        line = tidy(re.sub(r"[\"']|!.*", "", pointed).strip()[:80]).strip(";,| ")
        if keyword := re.match(r"([a-z][a-z\d]{5}) ?:([ ,;|]*)(.*)", line):
            value = keyword[3].replace(",", " ") if "," in keyword[2] else keyword[3]  # so 38,1 is two values
            if keyword[1] == "patcut":
                cuts.append(_Cut(number, keywords | {"patcut": value}))
            is_of_cut = cuts and keyword[1] in ("polari", "nupoin")
            (cuts[-1].keywords if is_of_cut else keywords)[keyword[1]] = value
        elif cuts and line and "endfil" not in keywords and not line.startswith("#"):
            between = r" ?[;|] ?" if re.search("[;|]", line) else r" ?, | " if " " in line else ","
            cells = re.split(between, line)
            if len(cells) in (2, 3) and all(re.fullmatch(NUMBER, cell) for cell in cells):  # a third is the phase
                cuts[-1].samples.append((as_number(cells[0]), as_number(cells[1])))
            else:
                findings.fault(f"{name}: write an angle and a gain on each line", f"line {number}: {shown(raw)}")
    return cuts


def _losses_db(place: str, cut: _Cut, unit: str) -> Floats:
    """From the peak, at `_ANGLES_DEG`; NaN where the cut does not reach. An envelope has a step at a repeated angle."""
    stated = cut.keywords.get("nupoin", "")
    if len(cut.samples) < 3 or (stated.isdecimal() and abs(len(cut.samples) - int(stated)) > 1):
        raise InputError(
            f"{place}: the cut has {len(cut.samples)} angles, not {stated or 'enough'}. Get the complete file"
        )
    angles, gain = np.array(sorted(cut.samples, key=lambda sample: sample[0])).T
    gain_db = 20 * np.log10(gain.clip(min=1e-5)) if unit == "lin" else gain
    if (
        np.abs(angles).max() > 360
        or not np.ptp(gain_db) < 1000
        or (unit == "dbr" and gain_db.max() > 0.5)
        or (unit == "lin" and gain.min() < 0)
    ):
        raise InputError(
            f"{place}: the cut must give angles up to 360° and gains in {unit.upper()}, as GUNITS says. Correct it"
        )
    loss_db = gain_db.max() - gain_db
    if angles[0] == 0 and angles[-1] <= 180:  # one half of a symmetric pattern
        angles, loss_db = np.r_[-angles[:0:-1], angles], np.r_[loss_db[:0:-1], loss_db]
    if np.ptp(angles) >= 270:
        angles, loss_db = np.r_[angles, angles[0] + 360], np.r_[loss_db, loss_db[0]]
    elif _PLANES[cut.keywords["patcut"]] == "horizontal":
        raise InputError(f"{place}: the horizontal cut must go round the circle. Get the complete file")
    return np.asarray(np.interp((_ANGLES_DEG - angles[0]) % 360 + angles[0], angles, loss_db, right=np.nan))
