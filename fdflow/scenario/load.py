"""Read a scenario file and the files that it names."""

import hashlib
import io
import posixpath
import tomllib
from collections.abc import Mapping
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import shapely

from fdflow.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Buildings, Scenario, Sites
from fdflow.scenario.overrides import own_or_default, rate_model
from fdflow.scenario.validation import validate_settings


def _read(location: str) -> bytes:
    try:
        with fsspec.open(location) as file:
            return bytes(file.read())
    except OSError as error:
        raise InputError(f"{location}: cannot be read: {error}") from None


def load_scenario(path: str | Path, overrides: Mapping[str, object] | None = None) -> Scenario:
    findings = Findings()
    settings = validate_settings(tomllib.loads(_read(str(path)).decode()), overrides or {}, str(path), findings)
    findings.raise_faults()
    assert settings is not None
    data = {key: _read(posixpath.join(posixpath.dirname(path), name)) for key, name in settings.files().items()}
    table = pd.read_csv(io.BytesIO(data["input.sites"]), dtype={"id": str})
    names = ["lat", "lon", "height_m", "ground_m", "uplink_mbps", "downlink_mbps"]
    lat, lon, height, ground, up, down = table.reindex(columns=names).to_numpy(float).T.copy()
    crs = f"+proj=tmerc +lat_0={np.median(lat):.2f} +lon_0={np.median(lon):.2f} +datum=WGS84 +units=m +type=crs"
    x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(lon, lat)
    is_root = (table["role"] == "root").to_numpy()
    uplink = own_or_default(up, settings.demand.uplink_mbps, len(lat)) * ~is_root
    downlink = own_or_default(down, settings.demand.downlink_mbps, len(lat)) * ~is_root
    sites = Sites(
        tuple(table["id"]), lat, lon, x, y, height, np.nan_to_num(ground), is_root, uplink, downlink, up, down
    )
    buildings = None
    if "input.buildings" in data:
        meta, _, wkb, values = pyogrio.raw.read(data["input.buildings"], force_2d=True)
        columns = dict(zip(meta["fields"], values, strict=True))
        parts, owners = shapely.get_parts(shapely.from_wkb(wkb), return_index=True)
        parts, inner = shapely.get_parts(parts, return_index=True)
        is_area = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
        parts, owners = parts[is_area], owners[inner][is_area]
        _, xy, offsets = shapely.to_ragged_array(parts)
        xy = np.column_stack(pyproj.Transformer.from_crs(meta["crs"], crs, always_xy=True).transform(*xy.T))
        top = (columns["height_m"] + columns.get("ground_m", 0.0))[owners]
        buildings = Buildings(xy, offsets[0].astype(np.int64), offsets[1].astype(np.int64), top)
    hashes = {key: hashlib.sha256(content).hexdigest() for key, content in data.items()}
    return Scenario(settings, crs, sites, rate_model(settings.radio), buildings, input_hashes=hashes)
