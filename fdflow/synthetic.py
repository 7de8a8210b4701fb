"""A seeded synthetic city of any size, equally dense all over.

Square blocks of nine lots each hold nine buildings, and one site on a roof. The paths between the sites of adjoining
blocks are kept clear, so every site has several ways to a root; any other path is as clear as chance makes it.
"""

import io
import math
from pathlib import Path

import numpy as np
import pyogrio.raw
import pyproj
import shapely
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints
from fdflow.core.atomic import check_writable, is_url, write_bytes
from fdflow.core.errors import InputError

Shapes = NDArray[np.object_]

MOST_SITES = 100_000
_BLOCK_M = 100.0  # 100 sites a km², a dense small-cell network
_LOT_M = 29.0
_LOTS = np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])
_MAST_M = 4.0
_CLEARANCE_M = 2.0  # 60 % of the Fresnel radius is at most 1.1 m between adjoining blocks at 5 GHz
_SITES_PER_ROOT = 10
# In the open Atlantic, so that nobody takes it for a real place.
_FRAME = "+proj=tmerc +lat_0=35 +lon_0=-40 +datum=WGS84 +units=m +type=crs"

_SCENARIO = """\
# A synthetic city: fdflow generate --sites {n_sites} --seed {seed}
# Every setting that is not named here has its default.
name = "generated-{n_sites}"

[input]
sites = "sites.csv"
buildings = "buildings.fgb"

[links]
max_length_m = 300
"""


def generate_city(folder: str | Path, n_sites: int, seed: int = 0) -> Path:
    """Writes scenario.toml, sites.csv and buildings.fgb, and returns the first. It replaces no other content."""
    if not 2 <= n_sites <= MOST_SITES:
        raise InputError(f"--sites {n_sites}: give a number from 2 to {MOST_SITES:,}")
    if is_url(folder):
        raise InputError(f"--out {folder}: give a local folder, and copy its three files to the bucket afterwards")
    scenario_path = Path(folder) / "scenario.toml"
    check_writable(scenario_path)
    files = {Path(folder) / name: content for name, content in _city_files(n_sites, seed).items()}
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path}: exists and holds something else. Choose another folder, or remove it.")
    for path, content in files.items():
        write_bytes(path, content)
    return scenario_path


def _city_files(n_sites: int, seed: int) -> dict[str, bytes]:
    random = np.random.default_rng(seed)
    n_columns = math.ceil(math.sqrt(n_sites))
    blocks = np.column_stack(np.divmod(np.arange(n_sites), n_columns)[::-1])
    lots_m = ((blocks[:, None] - blocks.mean(axis=0)) * _BLOCK_M + _LOTS * _LOT_M).reshape(-1, 2)
    centres_m = lots_m + random.uniform(-2, 2, lots_m.shape)
    outlines = _outlines(centres_m, random)
    heights_m = random.lognormal(math.log(12), 0.5, len(centres_m)).clip(4, 150)

    hosts = np.arange(n_sites) * len(_LOTS) + random.integers(len(_LOTS), size=n_sites)
    heights_m[hosts] = random.lognormal(math.log(16), 0.3, n_sites).clip(9, 35)
    antennas_m = np.column_stack([centres_m[hosts], heights_m[hosts] + _MAST_M])
    _lower_obstacles(outlines, heights_m, antennas_m[_adjoining(n_sites, n_columns)])
    roots = _spread_roots(antennas_m[:, :2], np.arange(n_sites), max(1, round(n_sites / _SITES_PER_ROOT)))
    return {
        "buildings.fgb": _buildings_file(outlines, heights_m),
        "sites.csv": _sites_file(antennas_m, set(roots)),
        "scenario.toml": _SCENARIO.format(n_sites=n_sites, seed=seed).encode(),
    }


def _outlines(centres_m: Floats, random: np.random.Generator) -> Shapes:
    """Rectangles, each turned a little."""
    half_sides_m = random.uniform(7, 11.5, (len(centres_m), 1, 2))
    turn = np.exp(1j * random.uniform(-0.08, 0.08, (len(centres_m), 1)))
    corners = (half_sides_m * [(-1, -1), (1, -1), (1, 1), (-1, 1)]) @ np.array([1, 1j]) * turn
    return np.asarray(shapely.polygons(centres_m[:, None] + np.stack([corners.real, corners.imag], axis=-1)))


def _adjoining(n_sites: int, n_columns: int) -> Ints:
    """(pair, 2) the sites of blocks that share a street."""
    sites = np.arange(n_sites)
    west = sites[:-1][sites[1:] % n_columns > 0]
    return np.concatenate([np.column_stack([west, west + 1]), np.column_stack([sites[:-n_columns], sites[n_columns:]])])


def _lower_obstacles(outlines: Shapes, heights_m: Floats, paths_m: Floats) -> None:
    """Cuts each building down until it is well below every path, (path, end, xyz), that crosses it."""
    rays = np.asarray(shapely.linestrings(paths_m[:, :, :2]))
    widened = shapely.buffer(outlines, 0.5, join_style="mitre")  # room for the rounding of coordinates
    path, building = shapely.STRtree(widened).query(rays, predicate="intersects")
    points_m, crossing = shapely.get_coordinates(shapely.intersection(rays[path], widened[building]), return_index=True)
    start_m, end_m = paths_m[path[crossing], 0], paths_m[path[crossing], 1]
    share = np.hypot(*(points_m - start_m[:, :2]).T) / np.hypot(*(end_m - start_m)[:, :2].T)
    np.minimum.at(heights_m, building[crossing], start_m[:, 2] + share * (end_m - start_m)[:, 2] - _CLEARANCE_M)


def _spread_roots(xy_m: Floats, sites: Ints, n_roots: int) -> list[int]:
    """Halves the sites until each part has one root's share, and takes the most central site of each."""
    if n_roots == 1:
        return [int(sites[np.hypot(*(xy_m[sites] - xy_m[sites].mean(axis=0)).T).argmin()])]
    ordered = sites[xy_m[sites, np.ptp(xy_m[sites], axis=0).argmax()].argsort()]
    half = n_roots // 2
    cut = len(sites) * half // n_roots
    return _spread_roots(xy_m, ordered[:cut], half) + _spread_roots(xy_m, ordered[cut:], n_roots - half)


def _lon_lat(xy_m: Floats) -> NDArray[np.float64]:
    transformer = pyproj.Transformer.from_crs(_FRAME, "EPSG:4326", always_xy=True)
    return np.column_stack(transformer.transform(xy_m[:, 0], xy_m[:, 1])).round(7)


def _sites_file(antennas_m: Floats, roots: set[int]) -> bytes:
    digits = len(str(len(antennas_m)))
    rows = (
        f"S{site + 1:0{digits}},{lat:.7f},{lon:.7f},{antennas_m[site, 2]:.1f},{'root' if site in roots else 'site'}\n"
        for site, (lon, lat) in enumerate(_lon_lat(antennas_m))
    )
    return ("id,lat,lon,height_m,role\n" + "".join(rows)).encode()


def _buildings_file(outlines: Shapes, heights_m: Floats) -> bytes:
    file = io.BytesIO()
    pyogrio.raw.write(
        file,
        shapely.to_wkb(shapely.transform(outlines, _lon_lat)),
        [heights_m.round(1)],
        ["height_m"],
        layer="buildings",
        driver="FlatGeobuf",
        geometry_type="Polygon",
        crs="EPSG:4326",
    )
    return file.getvalue()
