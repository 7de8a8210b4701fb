"""Every path that a plan was verified with, as the table that `input.paths` reads."""

import gzip
import io
import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fdflow.core.errors import InputError
from fdflow.physics.paths import PathList, angles_deg
from fdflow.radio.medium import Medium
from fdflow.report.text import cell_text
from fdflow.scenario.links.paths import COLUMNS, grid_north_deg
from fdflow.scenario.model import Scenario
from fdflow.scenario.reading.limits import MAX_PATHS

_NAMES = [*COLUMNS, "fdflow_origin"]  # the last says "traced" or "given", and tells an export from a user's own table
HEADER = ",".join(_NAMES).encode()
_ROWS_AT_ONCE = 500_000
_DECIMALS = 6  # powers are trimmed so finely that a plan would not hold on its own paths, were they rounded to 0.001


def paths_table(scenario: Scenario, media: Mapping[float, Medium], out: str) -> bytes:
    """Gzipped if `out` ends in .gz. At each frequency the direct paths come first."""
    content = io.BytesIO()
    _check_fits(media.values(), out)
    ids = [cell_text(site) for site in scenario.sites.ids]
    needs_quotes = any(mark in site for site in ids for mark in ',"')
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    names, north_deg = pa.array(ids), grid_north_deg(scenario)
    file = gzip.GzipFile("", "wb", 4, content, mtime=0) if out.lower().endswith(".gz") else content
    file.write(HEADER + b"\n")
    for frequency_ghz, paths in ((ghz, part) for ghz, medium in media.items() for part in _parts(ghz, medium)):
        angles = []
        for sites, towards in ((paths.first, paths.departure), (paths.second, paths.arrival)):
            azimuth_deg, elevation_deg = angles_deg(towards)
            angles += [((azimuth_deg + north_deg[sites]).round(_DECIMALS) % 360).round(_DECIMALS), elevation_deg]
        columns = [
            names.take(paths.first),
            names.take(paths.second),
            np.full(len(paths), float(frequency_ghz)),
            paths.bounces,
            paths.gain_db.round(_DECIMALS),
            paths.length_m.astype(float).round(3),
            *(angle_deg.round(_DECIMALS) + 0.0 for angle_deg in angles),  # adding zero turns -0.0 into 0.0
            pa.repeat("given" if media[frequency_ghz].is_table else "traced", len(paths)),
        ]
        part = pa.BufferOutputStream()
        pyarrow.csv.write_csv(pa.table(columns, names=_NAMES), part, options)
        file.write(part.getvalue())
    if file is not content:
        file.close()
    return content.getvalue()


def _check_fits(media: Collection[Medium], out: str) -> None:
    n_paths = sum((not medium.is_table) * math.comb(len(medium.xyz_m), 2) for medium in media)
    if n_paths <= MAX_PATHS:  # a large city's reflections have to be traced to be counted
        n_paths += sum(len(medium.paths) for medium in media)
    if n_paths > MAX_PATHS:
        raise InputError(
            f"{out}: a table holds at most {MAX_PATHS:,} paths, and this city has at least {n_paths:,}. "
            "Use `fdflow verify RUN`, or read the paths from the run's store."
        )


def _parts(frequency_ghz: float, medium: Medium) -> Iterator[PathList]:
    n_sites = len(medium.xyz_m)
    step = max(1, _ROWS_AT_ONCE // n_sites)
    for start in () if medium.is_table else range(0, n_sites, step):
        first, second = np.nonzero(np.arange(start, start + step)[:, None] < np.arange(n_sites))
        first += start
        yield PathList(
            first=first,
            second=second,
            frequency_ghz=np.full(len(first), frequency_ghz),
            bounces=np.zeros(len(first), np.uint8),
            gain_db=10 * np.log10(medium.path_gain[first, second].astype(float)),
            length_m=np.linalg.norm(medium.xyz_m[second] - medium.xyz_m[first], axis=1),
            departure=medium.direction(first, second),
            arrival=medium.direction(second, first),
            bounce_m=np.zeros((len(first), 0, 3)),
        )
    for paths in [medium.paths] if isinstance(medium.paths, PathList) else medium.paths.parts():
        for start in range(0, len(paths), _ROWS_AT_ONCE):
            yield paths.take(slice(start, start + _ROWS_AT_ONCE))
