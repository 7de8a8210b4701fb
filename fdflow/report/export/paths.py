"""Every path that a plan was verified with, as the table that `input.paths` reads."""

import gzip
import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fdflow.city.run.record import RunRecord
from fdflow.errors import InputError
from fdflow.model.paths import PathList, angles_deg
from fdflow.radio.city import City
from fdflow.report.interference import city_of
from fdflow.report.text import cell_text
from fdflow.scenario.paths import COLUMNS, grid_north_deg
from fdflow.scenario.reading.limits import MAX_PATHS

_NAMES = [*COLUMNS, "fdflow_origin"]  # the last says "traced" or "given", and tells an export from a user's own table
HEADER = ",".join(_NAMES).encode()
_ROWS_AT_ONCE = 500_000
_DECIMALS = 6  # powers are trimmed so finely that a plan would not hold on its own paths, were they rounded to 0.001


def paths_table(record: RunRecord, out: str) -> bytes:
    """Gzipped if `out` ends in .gz. The direct paths come first."""
    city, content = city_of(record.plan), io.BytesIO()
    _check_fits(city, out)
    ids = [cell_text(site) for site in city.site_ids]
    needs_quotes = any(mark in site for site in ids for mark in ',"')
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    names, north_deg = pa.array(ids), grid_north_deg(record.scenario)
    file = gzip.GzipFile("", "wb", 4, content, mtime=0) if out.lower().endswith(".gz") else content
    file.write(HEADER + b"\n")
    for paths in _parts(city):
        angles = []
        for sites, towards in ((paths.first, paths.departure), (paths.second, paths.arrival)):
            azimuth_deg, elevation_deg = angles_deg(towards)
            angles += [((azimuth_deg + north_deg[sites]).round(_DECIMALS) % 360).round(_DECIMALS), elevation_deg]
        columns = [
            names.take(paths.first),
            names.take(paths.second),
            np.full(len(paths), city.path_model.frequency_ghz),
            paths.bounces,
            paths.gain_db.round(_DECIMALS),
            paths.length_m.astype(float).round(3),
            *(angle_deg.round(_DECIMALS) + 0.0 for angle_deg in angles),  # adding zero turns -0.0 into 0.0
            pa.repeat("given" if city.path_model.listed == "table" else "traced", len(paths)),
        ]
        part = pa.BufferOutputStream()
        pyarrow.csv.write_csv(pa.table(columns, names=_NAMES), part, options)
        file.write(part.getvalue())
    if file is not content:
        file.close()
    return content.getvalue()


def _check_fits(city: City, out: str) -> None:
    is_table, given = city.path_model.listed == "table", city.path_model.given
    if (n_paths := len(city.paths) + (not is_table) * city.n_sites * (city.n_sites - 1) // 2) > MAX_PATHS:
        raise InputError(
            f"{out}: a table holds at most {MAX_PATHS:,} paths, and this city has {n_paths:,}. "
            "Use `fdflow verify RUN`, or read the paths from the run's store."
        )
    is_uneven = city.path_gain[given.senders, given.receivers] != city.path_gain[given.receivers, given.senders]
    for sender, receiver in zip(given.senders[is_uneven], given.receivers[is_uneven], strict=True):
        raise InputError(
            f"{out}: a row of paths stands for both directions, but input.path_gains gives {city.site_ids[sender]} "
            f"and {city.site_ids[receiver]} another gain each way. Use --format problem."
        )


def _parts(city: City) -> Iterator[PathList]:
    step = max(1, _ROWS_AT_ONCE // city.n_sites)
    for start in () if city.path_model.listed == "table" else range(0, city.n_sites, step):
        first, second = np.nonzero(np.arange(start, start + step)[:, None] < np.arange(city.n_sites))
        first += start
        yield PathList(
            first=first,
            second=second,
            frequency_ghz=np.full(len(first), city.path_model.frequency_ghz),
            bounces=np.zeros(len(first), np.uint8),
            gain_db=10 * np.log10(city.path_gain[first, second].astype(float)),
            length_m=city.path_model.distance_m(first, second),
            departure=city.direction(first, second),
            arrival=city.direction(second, first),
            bounce_m=np.zeros((len(first), 0, 3)),
        )
    for start in range(0, len(city.paths), _ROWS_AT_ONCE):
        yield city.paths.take(slice(start, start + _ROWS_AT_ONCE))
