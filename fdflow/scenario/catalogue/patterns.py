"""Antenna pattern files. MSI/Planet is read here, and the other formats in `nsma` and `radio_mobile`."""

import re
from dataclasses import dataclass, field

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.physics.antenna import AntennaPattern
from fdflow.scenario.catalogue.nsma import DIPOLE_DBI, NUMBER, as_number, is_nsma, read_nsma
from fdflow.scenario.catalogue.radio_mobile import is_radio_mobile, read_radio_mobile
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import tidy
from fdflow.scenario.reading.files import ZIP_MARKS, InputFile, check_members, gunzip, open_archive, unpack
from fdflow.scenario.reading.gis import choose_part
from fdflow.scenario.reading.text import read_text

CUTS = ("horizontal", "vertical")


@dataclass
class _Entry:
    """One antenna: the text after each keyword, and the angles and losses under the keywords of the cuts."""

    line: int
    keywords: dict[str, str] = field(default_factory=dict)
    cuts: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


def read_antenna(
    file: InputFile, key: str, frequency_ghz: float, findings: Findings, gain_dbi: float | None = None
) -> AntennaPattern:
    """`key` is the setting that gives the frequency. `gain_dbi` is the scenario's, for a format that states none."""
    text = read_text(_unpacked(file), findings, limits.MAX_SMALL_BYTES)
    if is_radio_mobile(text):
        if gain_dbi is None:
            raise InputError(f"{file.name}: a Radio Mobile pattern states no gain. Add gain_dbi beside pattern")
        return read_radio_mobile(file.name, text, gain_dbi, findings)
    pattern, stated_ghz = (
        read_nsma(file.name, text, frequency_ghz, findings) if is_nsma(text) else _read_msi(file.name, text, findings)
    )
    if stated_ghz is not None and not 0.75 < stated_ghz / frequency_ghz < 1.33:
        findings.doubt(
            f"{file.name}: the pattern is for {stated_ghz:g} GHz, but {key} is {frequency_ghz:g}. Check both"
        )
    return _in_decibels(file.name, pattern, findings)


def _unpacked(file: InputFile) -> InputFile:
    if not file.head().startswith(ZIP_MARKS):
        return gunzip(file, limits.MAX_SMALL_BYTES)
    with open_archive(file) as archive:
        names = [name for name in archive.namelist() if not re.search(r"(^|/)\.|/$|(?i:\.pdf)$", name)]
        member = archive.getinfo(choose_part(file, names, names, "pattern"))
        check_members(file, [member], limits.MAX_SMALL_BYTES)
        return unpack(file, archive, member)


def _in_decibels(name: str, pattern: AntennaPattern, findings: Findings) -> AntennaPattern:
    """Cuts that run from 1 on the axis down towards 0 are no losses in dB."""
    cuts = (pattern.horizontal_db, pattern.vertical_db)
    if not all(0.98 < cut.max() < 1.001 and cut[0] > 0.7 for cut in cuts):
        return pattern
    findings.doubt(
        f"{name}: all its values lie within 0 to 1, so they were read as relative field strength, not as dB. "
        "If they are relative power, convert them to losses in dB"
    )
    return AntennaPattern(pattern.gain_dbi, *(20 * np.log10(cut.max() / cut.clip(min=1e-3)) for cut in cuts))


def _read_msi(name: str, text: str, findings: Findings) -> tuple[AntennaPattern, float | None]:
    entries = _parse(name, text, findings)
    patterns = [_pattern(f"{name}, line {entry.line}", entry) for entry in entries]
    pattern, keywords = patterns[0], entries[0].keywords
    if len(patterns) > 1:
        findings.doubt(f"{name}: only the first of its {len(patterns)} patterns is used. Keep the one you mean")
    unit = "" if "dbi" in keywords["gain"] else f" (its GAIN is in dBd, {DIPOLE_DBI} dB less)"
    findings.fact(f"{name}: a peak gain of {pattern.gain_dbi:g} dBi{unit}")
    if stated := re.match(rf"({NUMBER}) ?(ghz)?", keywords.get("frequency", "")):
        return pattern, as_number(stated[1]) / (1 if stated[2] or as_number(stated[1]) < 100 else 1000)
    return pattern, None


def _parse(name: str, text: str, findings: Findings) -> list[_Entry]:
    entries = [_Entry(1)]
    cut = None
    for number, raw in enumerate(text.split("\n"), 1):
        line = tidy(raw.strip()[:60]).strip(";, ")
        if keyword := re.match(r"(?!nan|inf)([a-z_]+)[ :=;,]*(.*)", line):
            if keyword[1] in entries[-1].keywords and keyword[1] in ("name", "gain", *CUTS):
                entries.append(_Entry(number))
            entries[-1].keywords[keyword[1]] = keyword[2]
            cut = entries[-1].cuts.setdefault(keyword[1], []) if keyword[1] in CUTS else None
        elif cut is not None and line and not line.startswith("#"):
            if sample := re.fullmatch(rf"({NUMBER})(?: ?; ?|,? |,(?=[^,]*$))({NUMBER})", line):
                cut.append((as_number(sample[1]), as_number(sample[2])))
            else:
                findings.fault(f"{name}: write an angle and a loss in dB on each line", f"line {number}: {shown(raw)}")
    return entries


def _pattern(place: str, entry: _Entry) -> AntennaPattern:
    if missing := [keyword.upper() for keyword in ("gain", *CUTS) if keyword not in entry.keywords]:
        raise InputError(
            f"{place}: the pattern has no {' or '.join(missing)} line. "
            "Export it as MSI/Planet, NSMA WG16.99.050 or Radio Mobile .ant"
        )
    gain = re.fullmatch(rf"(?:\(?(db[id])\)? )?({NUMBER}) ?[(\[]?(db[id]?)?[)\]]?", entry.keywords["gain"])
    if not gain or not -50 <= as_number(gain[2]) <= 100:
        raise InputError(f"{place}: GAIN cannot be {shown(entry.keywords['gain'])}. Write it like GAIN 23 dBi")
    gain_dbi = as_number(gain[2]) + (0 if "dbi" in gain.groups() else DIPOLE_DBI)
    horizontal_db, vertical_db = (
        _even_cut(f"{place}: {cut.upper()}", entry.keywords[cut], entry.cuts[cut]) for cut in CUTS
    )
    return AntennaPattern(gain_dbi, horizontal_db, vertical_db)


def _even_cut(place: str, stated_count: str, samples: list[tuple[float, float]]) -> Floats:
    """Resampled at the file's finest step. Some vendors write losses as negative gains."""
    if len(samples) < 4 or (stated_count.isdecimal() and len(samples) - int(stated_count) not in (0, 1)):
        raise InputError(f"{place} has {len(samples)} angles, not {stated_count or 360}. Get the complete file")
    angles, loss_db = np.array(samples).T
    if loss_db.max() <= 0:
        loss_db = 0.0 - loss_db
    if not (np.abs(angles) <= 360).all() or not -0.5 <= loss_db.min() <= loss_db.max() < 1000:
        raise InputError(f"{place} must give angles up to 360° and the loss from the peak, 0 dB or more. Correct it")
    angles, first = np.unique(angles % 360, return_index=True)
    steps = np.diff(angles, append=angles[0] + 360)
    if steps.max() > 90 or len(angles) < len(samples) - 1:
        raise InputError(f"{place} must go once round the circle, without repeats or gaps. Get the complete file")
    count = int(np.clip(round(360 / steps.min()), 360, 3600))
    return np.asarray(np.interp(np.arange(count) * 360 / count, angles, loss_db[first].clip(min=0), period=360))
