"""A ray tracer's table of paths, which takes the place of fdflow's own."""

import csv
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.paths import PathList, angles_deg, pair_keys, unit_vectors
from fdflow.scenario.findings import EXAMPLES, Findings, shown
from fdflow.scenario.model import LinkTable, Scenario
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import unguarded
from fdflow.scenario.reading.files import InputFile, fetch, gunzip
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.reading.text import open_text
from fdflow.scenario.settings.keys import Settings

KEY = "input.paths"
# Each column of numbers with its range, and what to write there.
NUMBERS = {
    "frequency_ghz": (0.01, 350, "the frequency that the row is for, in GHz"),
    "bounces": (0, 255, "a whole number, 0 for the direct path"),
    "gain_db": (-1000, -1e-9, "the gain between isotropic antennas, below 0 dB; a loss takes a minus sign"),
    "length_m": (0, 1e7, "the path's length in metres"),
    "departure_azimuth_deg": (-360, 360, "degrees clockwise from true north"),
    "departure_elevation_deg": (-90, 90, "degrees up from the horizontal, from -90 to 90"),
    "arrival_azimuth_deg": (-360, 360, "degrees clockwise from true north"),
    "arrival_elevation_deg": (-90, 90, "degrees up from the horizontal, from -90 to 90"),
}
COLUMNS = ("from", "to", *NUMBERS)

_ROWS_AT_ONCE = 200_000
_HEADER_LINES = 20
_ASTRAY_DEG = 10.0  # a direct path that leaves so far off the line between its sites was likely written another way


def with_paths(scenario: Scenario, location: str) -> Scenario:
    """The scenario with this table in place of its own paths and path gains."""
    findings = Findings()
    with tempfile.TemporaryDirectory(prefix="fdflow-") as scratch:
        file = fetch(location, Path(scratch), encoding=scenario.settings.input.encoding)
        paths = read_paths(file, scenario, findings)
    findings.raise_faults()
    files = scenario.settings.input.model_copy(update={"paths": location, "path_gains": None})
    hashes = {key: digest for key, digest in scenario.input_hashes.items() if key != "input.path_gains"}
    return replace(
        scenario,
        settings=scenario.settings.model_copy(update={"input": files}),
        paths=paths,
        path_gains=LinkTable(),
        input_hashes=hashes | {KEY: file.sha256},
        warnings=(*scenario.warnings, *findings.notices()),
    )


def read_paths(file: InputFile, scenario: Scenario, findings: Findings) -> PathList:
    """Rows at every frequency. Those at fault are left out, and go to `findings`."""
    parts, rows, north_deg = [], [np.zeros(0, np.int64)], grid_north_deg(scenario)
    for table in _read_parts(gunzip(file, limits.MAX_FILE_BYTES), findings):
        ends = np.column_stack([_sites(file.name, table[end], scenario.sites.ids, findings) for end in COLUMNS[:2]])
        numbers = {name: _numbers(file.name, table[name], findings) for name in NUMBERS}
        is_loop = (ends[:, 0] == ends[:, 1]) & (ends[:, 0] >= 0)
        message = "a path from a site to itself. Remove the row: the radio's cancellation_db stands for all such paths"
        _report(findings, f"{file.name}: {message}", table["from"], is_loop)
        is_sound = (ends >= 0).all(axis=1) & ~is_loop & np.isfinite(list(numbers.values())).all(axis=0)
        parts.append(_as_paths(ends[is_sound], {name: column[is_sound] for name, column in numbers.items()}, north_deg))
        rows.append(table.index.to_numpy()[is_sound])
        check_limit(file.name, sum(map(len, rows)), limits.MAX_PATHS, "paths")
    paths = PathList.joined(parts)
    _check_direct_paths(file.name, paths, np.concatenate(rows), scenario, findings)
    with findings.collecting():
        used = paths_in_use(file.name, paths, scenario.settings)
        where = "the bands' frequencies" if scenario.settings.has_catalogue else "this frequency"
        findings.fact(f"{file.name}: {len(used):,} paths at {where}, {(used.bounces == 0).sum():,} of them direct")
        _check_links(file.name, used, scenario, findings)
    return paths


def paths_in_use(name: str, paths: PathList, settings: Settings) -> PathList:
    """A band without rows has no links, which is a fault only if it is so for every band."""
    wanted = settings.frequencies_ghz()
    used = PathList.joined([paths.at_frequency(frequency_ghz) for frequency_ghz in set(wanted.values())])
    if not len(used):
        listed = ", ".join(f"{value:g}" for value in np.unique(paths.frequency_ghz)[:EXAMPLES])
        has = f"its rows are for {listed} GHz" if listed else "it has no sound row"
        raise InputError(
            f"{name}: no row has frequency_ghz = {' or '.join(f'{value:g}' for value in wanted.values())}; {has}. "
            f"Trace at that frequency and add the rows, or change {' or '.join(wanted)}"
        )
    return used


def grid_north_deg(scenario: Scenario) -> Floats:
    """At each site, the true azimuth of the map's north."""
    factors = pyproj.Proj(scenario.crs).get_factors(scenario.sites.lon.tolist(), scenario.sites.lat.tolist())
    return np.array(factors.meridian_convergence)


def _read_parts(file: InputFile, findings: Findings) -> Iterator[pd.DataFrame]:
    """The known columns as text, indexed by the row that a spreadsheet shows. Tables have millions of rows."""
    with open_text(file, findings, limits.MAX_FILE_BYTES) as stream:
        head = list(islice(iter(lambda: stream.readline(limits.MAX_LINE_CHARACTERS), ""), _HEADER_LINES))
        line, separator, header = _find_header(file.name, head)
        stream.seek(0)
        try:
            for part in pd.read_csv(
                stream,
                sep=separator,
                header=None,
                names=range(len(header)),
                skiprows=line,  # the header stays, as the row that sets the width
                dtype=str,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=_ROWS_AT_ONCE,
            ):
                known = pd.DataFrame({name: part[header.index(name)].fillna("") for name in COLUMNS})
                is_row = (known.index > 0) & (known != "").any(axis=1) & ~known.iloc[:, 0].str.fullmatch("\x1a")
                yield known[is_row].rename(index=lambda row: row + line + 1)
        except pd.errors.ParserError as error:
            reason = str(error).removeprefix("Error tokenizing data. C error: ").strip()
            raise InputError(
                f"{file.name}: {reason}. Give each row the header's cells, and close every quote"
            ) from None


def _find_header(name: str, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line, counted from 0, and the separator under which most columns are known; and the names on that line."""
    trials = [
        (number, mark, [re.sub(r"[\W_]+", "_", cell.casefold()).strip("_") for cell in cells])
        for number, line in enumerate(lines)
        for mark in ",;\t|"
        for cells in csv.reader([line[: csv.field_size_limit()]], delimiter=mark, skipinitialspace=True)
    ]
    number, mark, header = max(trials, key=lambda trial: len(set(trial[2]) & set(COLUMNS)), default=(0, ",", []))
    if missing := [column for column in COLUMNS if column not in header]:
        raise InputError(
            f"{name}: row {number + 1}, the header, has no column {', '.join(missing)}. Give a CSV file with the "
            f"columns {','.join(COLUMNS)}"
        )
    if repeated := [column for column in COLUMNS if header.count(column) > 1]:
        raise InputError(f"{name}: row {number + 1}, the header, has {repeated[0]} twice. Remove or rename one")
    return number, mark, header


def _sites(name: str, cells: pd.Series, ids: Sequence[str], findings: Findings) -> Ints:
    """Positions among the sites, or -1."""
    names = SiteNames.of(ids, (), ())
    codes, texts = pd.factorize(cells)
    found = (names.find(unguarded(text.strip())) for text in texts)
    positions = np.array([-1 if row is None else row for row in found], np.int64)[codes]
    _report(findings, f"{name}: unknown site. Use the ids of the sites file, or remove the row", cells, positions < 0)
    return positions


def _numbers(name: str, cells: pd.Series, findings: Findings) -> Floats:
    """NaN where a cell is at fault."""
    least, most, remedy = NUMBERS[str(cells.name)]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, copy=True)
    is_odd = np.isnan(values)  # such as a decimal comma, or a typographic minus
    values[is_odd] = pd.to_numeric(cells[is_odd].str.translate({44: ".", 0x2212: "-", 0xA0: ""}), errors="coerce")
    is_sound = (values >= least) & (values <= most) & ((values % 1 == 0) | (cells.name != "bounces"))
    is_blank = (cells == "").to_numpy()
    _report(findings, f"{name}: {cells.name} is missing. Give {remedy}", cells, is_blank)
    _report(findings, f"{name}: {cells.name} cannot be so. Give {remedy}", cells, ~is_sound & ~is_blank)
    return np.where(is_sound, values, np.nan)


def _report(findings: Findings, message: str, cells: pd.Series, is_at_fault: Bools) -> None:
    for row, cell in cells[is_at_fault].items():
        findings.fault(message, f"row {row}: {shown(cell)}" if cell else f"row {row}")


def _as_paths(ends: Ints, numbers: dict[str, Floats], north_deg: Floats) -> PathList:
    leaving, arriving = (
        unit_vectors(numbers[f"{end}_azimuth_deg"] - north_deg[sites], numbers[f"{end}_elevation_deg"])
        for end, sites in (("departure", ends[:, 0]), ("arrival", ends[:, 1]))
    )
    is_in_order = (ends[:, 0] < ends[:, 1])[:, None]
    return PathList(
        first=ends.min(axis=1),
        second=ends.max(axis=1),
        frequency_ghz=numbers["frequency_ghz"],
        bounces=numbers["bounces"].astype(np.uint8),
        gain_db=numbers["gain_db"],
        length_m=numbers["length_m"],
        departure=np.where(is_in_order, leaving, arriving),
        arrival=np.where(is_in_order, arriving, leaving),
        bounce_m=np.zeros((len(ends), 0, 3)),
    )


def _check_direct_paths(name: str, paths: PathList, rows: Ints, scenario: Scenario, findings: Findings) -> None:
    direct, rows, sites = paths.take(paths.bounces == 0), rows[paths.bounces == 0], scenario.sites

    def pair(path: np.intp) -> str:
        return f"{shown(sites.ids[direct.first[path]])} and {shown(sites.ids[direct.second[path]])}"

    keys = direct.pair_keys()
    order = np.lexsort((direct.frequency_ghz, keys))
    is_second = (np.diff(keys[order]) == 0) & (np.diff(direct.frequency_ghz[order]) == 0)
    for earlier, later in zip(order[:-1][is_second], order[1:][is_second], strict=True):
        findings.fault(
            f"{name}: two direct paths for one pair and frequency. Keep one row: it stands for both directions",
            f"row {rows[earlier]} and row {rows[later]}: {pair(later)}",
        )
    east_m, north_m = (axis[direct.second] - axis[direct.first] for axis in (sites.x_m, sites.y_m))
    bearing_deg = np.degrees(np.arctan2(east_m, north_m))
    off_deg = np.array([angles_deg(direct.departure)[0], angles_deg(-direct.arrival)[0]]) - bearing_deg
    is_astray = (np.abs((off_deg + 180) % 360 - 180).max(axis=0) > _ASTRAY_DEG) & (np.hypot(east_m, north_m) > 10)
    for path in np.flatnonzero(is_astray):
        findings.doubt(
            f"{name}: direct paths point over {_ASTRAY_DEG:g}° away from their far end. Azimuths are degrees clockwise "
            "from true north, and an arrival points back along the path",
            f"row {rows[path]}: {pair(path)}",
        )


def _check_links(name: str, paths: PathList, scenario: Scenario, findings: Findings) -> None:
    direct, ids = paths.pair_keys()[paths.bounces == 0], scenario.sites.ids
    for links in filter(None, (scenario.built_or_required, scenario.allowed)):
        for link in np.flatnonzero(~np.isin(pair_keys(links.senders, links.receivers), direct)):
            findings.doubt(
                f"{name}: built or allowed links have no direct path, so they go unused. Add a row with 0 bounces",
                f"{shown(ids[links.senders[link]])} to {shown(ids[links.receivers[link]])}",
            )
