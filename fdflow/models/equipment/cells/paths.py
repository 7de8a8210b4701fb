"""The paths and other people's signals at the sites of one search, as the kernels' tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment.cells.kernels import records
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import in_channels_mw
from fdflow.physics.propagation import from_db
from fdflow.radio.medium import Medium


def directions(towards: Floats) -> Records:
    """From vectors east, north and up, of any length."""
    table, length = np.zeros(len(towards), records.DIRECTION), np.linalg.norm(towards, axis=1)
    east, north, up = towards.T / np.where(length > 0, length, 1.0)
    table["east"], table["north"], table["up"] = east, north, up
    table["azimuth_deg"] = np.degrees(np.arctan2(east, north))
    table["elevation_deg"] = np.degrees(np.arctan2(up, np.hypot(east, north)))
    return table


def path_tables(city: EquipmentNetwork, sites: Ints) -> dict[str, Any]:
    """Those fields of a `Problem`, for these sites in this order."""
    n_sites, n_before = len(sites), 0
    first_path, columns = np.zeros((len(city.media), n_sites, n_sites + 1), np.int32), []
    for band, medium in enumerate(city.media):
        near, far, gain, towards = _from_both_ends(medium, sites)
        order = np.argsort(pair := near * n_sites + far, kind="stable")
        starts = np.searchsorted(pair[order], np.arange(n_sites)[:, None] * n_sites + np.arange(n_sites + 1))
        at_far_site = np.roll(np.argsort(order), len(order) // 2) - starts[far, 0]
        first_path[band], n_before = n_before + starts, n_before + len(order)
        columns.append(
            (gain[order].astype(np.float32), directions(towards[order]), at_far_site[order].astype(np.uint32))
        )
    names = "path_gain", "path_direction", "path_at_far_site"
    return dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True)) | {"first_path": first_path}


def _from_both_ends(medium: Medium, sites: Ints) -> list[NDArray[Any]]:
    """The near site, the far one, the gain and the direction of each path. The second half reverses the first."""
    by_position = np.argsort(sites)
    among = medium.among(sites[by_position])
    paths = among.whole_list
    first, second, gain = by_position[paths.first], by_position[paths.second], from_db(paths.gain_db)
    departure, arrival = paths.departure, paths.arrival
    if not among.is_table:
        direct = np.asarray(among.path_gain)
        one, other = np.nonzero(direct := np.triu(np.maximum(direct, direct.T), 1))
        offset_m = among.xyz_m[other] - among.xyz_m[one]
        first, second = np.append(first, by_position[one]), np.append(second, by_position[other])
        gain = np.append(gain, direct[one, other])
        departure, arrival = np.concatenate([departure, offset_m]), np.concatenate([arrival, -offset_m])
    return [np.concatenate(both) for both in ((first, second), (second, first), (gain, gain), (departure, arrival))]


def signal_tables(city: EquipmentNetwork, signals_by_site: Ints) -> dict[str, Any]:
    """Those fields of a `Problem`, for these rows of the city's outside signals."""
    signals, channels = city.outside.take(signals_by_site), city.catalogue.channels
    direction = directions(signals.towards)
    direction["azimuth_deg"][np.isnan(signals.azimuth_deg)] = records.FROM_ALL_ROUND_DEG
    signal_mw = in_channels_mw(city.catalogue, signals, from_db(signals.dbm), np.arange(len(channels)))
    return {"signal_direction": direction, "signal_mw": np.ascontiguousarray(signal_mw)}
