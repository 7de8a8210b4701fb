"""How open each site is to the distant city, by direction, and what that means for a window.

No window can hear the distant links respond to it. So it takes them to do as its own links do: what those send into
the distance comes back from there, as much as each receiver is exposed. A plan then keeps its loud links out of the
open directions, and leaves as much room as its city's size calls for. This steers the search, and proves nothing.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.window import Window
from fdflow.models.paper.network import Problem
from fdflow.physics.propagation import from_db
from fdflow.radio.far.azimuths import N_AZIMUTH_BINS, Envelope, bin_axes

_N_DIRECTIONS = 60


@dataclass(frozen=True)
class ExposureParams:
    close_sites: int = 200  # each site's nearest, whose links a window hears respond


PARAMS = ExposureParams()


def survey_exposure(city: City) -> xr.Dataset:
    """Each site's summed gain to all but its nearest sites, by direction. The far field counts with its bound."""
    medium, sites = city.medium, np.arange(city.n_sites)
    near, gain = medium.near_field, np.zeros((city.n_sites, _N_DIRECTIONS))
    assert near is not None
    place = (city.x_m + 1j * city.y_m).astype(np.complex64)
    for tile in near.tiles:
        others = near.pairs.around(tile)
        offset_m, last = place[others] - place[tile, None], min(PARAMS.close_sites, len(others) - 1)
        distance_m = np.abs(offset_m)
        close_m = np.partition(distance_m, last, axis=1)[:, last]
        rows = np.arange(len(tile))
        gain[tile] = _by_direction(len(tile), rows[:, None], offset_m, near[np.ix_(tile, others)], close_m[:, None])
        arriving = medium.arrivals_at(tile)
        rows, way_m = np.searchsorted(tile, arriving.site), (arriving.towards[:, :2] @ (1, 1j)) * arriving.length_m
        gain[tile] += _by_direction(len(tile), rows, way_m, arriving.gain, close_m[rows])
    for azimuth_bin, far_gain in enumerate(near.far_bound.gain_by_azimuth(sites)):
        gain[:, azimuth_bin * _N_DIRECTIONS // N_AZIMUTH_BINS] += far_gain
    return xr.Dataset({"gain": (("site", "direction"), gain.astype(np.float32))})


def _by_direction(n_rows: int, rows: Ints, way_m: NDArray[Any], gain: Floats, close_m: Floats) -> Floats:
    """(row, direction) the gains of the paths that are longer than `close_m`. `way_m` is complex: east and north."""
    direction = np.floor(np.angle(way_m) * (_N_DIRECTIONS / (2 * np.pi))).astype(np.intp) % _N_DIRECTIONS
    weights = gain * (np.abs(way_m) > close_m)
    total = np.bincount((rows * _N_DIRECTIONS + direction).ravel(), weights.ravel(), n_rows * _N_DIRECTIONS)
    return total.reshape(n_rows, _N_DIRECTIONS).astype(float)


@dataclass(frozen=True, eq=False)
class Exposure:
    gain: Floats  # (site, direction)
    typical_gain: float  # the city's sum, for each site that is no root

    @classmethod
    def of(cls, city: City, stored: xr.Dataset) -> Self:
        gain = stored["gain"].values
        return cls(gain, float(gain.sum(dtype=float)) / max(1, int((~city.is_root).sum())))

    def among(self, sites: Ints) -> Self:
        return replace(self, gain=self.gain[sites])

    def echo(self, city: City, window: Window) -> "Echo":
        links, envelope = window.links, Envelope(city.antenna, 0.0)

        def through_antennas(near: Ints, far: Ints) -> Floats:
            by_azimuth = envelope.gain(city.direction(near, far)[:, :2] @ bin_axes().T)
            return np.asarray((by_azimuth.reshape(len(near), _N_DIRECTIONS, -1).mean(axis=2) * self.gain[near]).sum(1))

        senders, receivers = city.link_from[links], city.link_to[links]
        whole_gain = self.typical_gain * max(1, int((~window.problem.is_root).sum()))
        return Echo(
            out_of_link=through_antennas(senders, receivers) / (whole_gain or 1.0),
            into_link=through_antennas(receivers, senders),
            into_cell=from_db(city.access_gain_dbi) * self.gain[window.cells].sum(axis=1),
        )


@dataclass(frozen=True, eq=False)
class Echo:
    """The gain from one of a window's links to another, by way of the distant city, is the product of two of these."""

    out_of_link: Floats
    into_link: Floats
    into_cell: Floats

    def added_to(self, problem: Problem, near_factor: float, echo_factor: float) -> Problem:
        sent = echo_factor * self.out_of_link[:, None]
        return replace(
            problem,
            interference_gain=near_factor * problem.interference_gain + self.into_link[:, None, None] * sent,
            access_gain=problem.access_gain + self.into_cell[:, None, None] * sent,
        )
