"""An upper bound on what each receiver hears from beyond the near field, in time that grows with the sites alone.

A far path loses at least what the skyline at either end takes, and so at least the mean of the two in decibels. Within
one bin its gain thus falls into a factor for each end and one for the distance. Senders are summed in a grid that is
turned along the bin, and each receiver reads the cells that its bin touches, each at its least distance. The faint
reflections are added to that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.antenna import Antenna, parabolic_antenna
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.propagation import from_db
from fdflow.radio.far.azimuths import AZIMUTH_BIN_RAD, N_AZIMUTH_BINS, Envelope, bin_axes, octave_starts_m
from fdflow.radio.far.ends import BySite, Ends, most_gain
from fdflow.radio.far.faint import FaintPaths, faint_gain_by_azimuth, faint_w
from fdflow.radio.far.skyline import STEPS_PER_DB
from fdflow.radio.path_model import PathModel

# A stored plan holds under this grid, and might not under a coarser one.
_SLABS_PER_OCTAVE = 4  # even, and in step with OCTAVE_REACH
_COLUMNS_PER_BIN = 8
_MOST_CELLS, _FEWEST_CELLS, _CELLS_PER_SITE = 2_000_000, 20_000, 30  # beyond these, columns get wider
_HALF_WIDTH = 1.0001 * math.tan(AZIMUTH_BIN_RAD / 2)
_SHARED_EXCESS = 1.15
_ROUNDING = 1.00001  # above that of an exact gain, which is held in single precision
_HALF_LOSS = from_db(-np.arange(256) / STEPS_PER_DB / 2)


class _Places(NamedTuple):
    """Antennas of one site and layer share their sums. Each array but the first is by place."""

    of_antenna: Ints
    site: Ints
    layer: Floats
    x_m: Floats
    y_m: Floats
    along_m: Floats  # the present bin's axis, and across it; none is below zero
    across_m: Floats
    power_w: Floats  # sent towards the bin, or heard from it

    @classmethod
    def of(cls, antennas: BySite, stands_apart: Bools, xy_m: Floats) -> Self:
        is_first = stands_apart.copy()
        is_first[:1] = True
        is_first[1:] |= (np.diff(antennas.site) != 0) | (np.diff(antennas.layer) != 0) | stands_apart[:-1]
        site, of_antenna = antennas.site[is_first], (is_first.cumsum() - 1).astype(np.uint32)
        layer = antennas.layer[is_first].astype(float)
        return cls(of_antenna, site, layer, xy_m[site, 0], xy_m[site, 1], *np.zeros((3, len(site))))


class _Frame(NamedTuple):
    """A bin's axis, and the origin that leaves no site below zero."""

    east: float
    north: float
    along_m: float
    across_m: float
    layer_m: float  # layers lie side by side in one grid, further apart than a bin is wide


class _Octave(NamedTuple):
    slab_m: float
    column_m: float
    radius_m: float  # of the near field
    is_first: bool
    gain_m2: float  # at most a clear path's gain times its length squared
    hearing_skyline: Ints  # (site,) towards the bin
    sending_skyline: Ints  # and from it
    gain_of_step: Floats  # of a skyline


def far_envelope(antenna: Antenna, model: PathModel, radius_m: float) -> Envelope:
    return Envelope(antenna, math.atan(np.ptp(model.xyz_m[:, 2]) / radius_m))


@dataclass(frozen=True, eq=False, repr=False)
class FarBound:
    model: PathModel
    radius_m: float
    skyline: Ints  # (bin, octave, site), in steps
    faint: Sequence[FaintPaths]

    def heard_w(self, receivers: Ends, senders: Ends, sent_w: Floats, own: Ints) -> Floats:
        """(receiver, channel) never less than the sum over far senders. `own` is each one's wanted sender, or -1."""
        heard_w = np.zeros((len(own), sent_w.shape[1]))
        hearing, sending = (BySite.of(ends, len(self.model.xyz_m)) for ends in (receivers, senders))
        far_hearing, far_sending = self._level(receivers, hearing), self._level(senders, sending)
        own = np.append(np.argsort(sending.order), -1)[own[hearing.order]]
        for channels in _similar_channels(sent_w):
            most_w = sent_w[:, channels].max(axis=1)[sending.order].astype(float)
            total_w = faint_w(self.faint, hearing, sending, most_w)
            for direct_w in self._by_azimuth(far_hearing, far_sending, most_w, own):
                total_w += direct_w
            heard_w[:, channels] = hearing.as_given(total_w)[:, None]
        return heard_w

    def gain_by_azimuth(self, sites: Ints) -> Iterator[Floats]:
        """Between isotropic antennas, into these sites from all others together."""
        isotropic, every = [parabolic_antenna(0.0, 360.0, 0.0)], np.arange(len(self.model.xyz_m))
        hearing, sending = (BySite.of(Ends(isotropic, at, np.zeros((len(at), 3))), len(every)) for at in (sites, every))
        direct = self._by_azimuth(hearing, sending, np.ones(len(every)), np.full(len(sites), -1))
        reflected = faint_gain_by_azimuth(self.faint, len(every))
        return (hearing.as_given(gain) + reflected[sites, azimuth_bin] for azimuth_bin, gain in enumerate(direct))

    @cached_property
    def _outer_sites_m(self) -> Floats:
        """The corners of their convex hull, which is a line or a point where they have no area."""
        return np.asarray(shapely.get_coordinates(shapely.convex_hull(shapely.multipoints(self.model.xyz_m[:, :2]))))

    def _level(self, ends: Ends, antennas: BySite) -> BySite:
        """With envelopes round a bin's axis, which reach every elevation that a far site could have."""
        tables = [far_envelope(antenna, self.model, self.radius_m).table for antenna in ends.kinds]
        return antennas._replace(envelopes=np.array(tables))

    def _by_azimuth(self, receivers: BySite, senders: BySite, sent_w: Floats, own: Ints) -> Iterator[Floats]:
        """Of the direct paths. All is in the order of these antennas."""
        xy_m = np.ascontiguousarray(self.model.xyz_m[:, :2])
        starts_m = octave_starts_m(xy_m, self.radius_m)
        gain_m2 = _ROUNDING * self.model.most_clear_gain(starts_m) * starts_m**2
        here, there, own_place = self._places(receivers, senders, own)
        last_layer = max(int(antennas.layer.max(initial=0)) for antennas in (receivers, senders))
        n_cells = min(_MOST_CELLS, _FEWEST_CELLS + _CELLS_PER_SITE * len(xy_m))
        # The other models of obstruction may take less than a knife edge does.
        gain_of_step = _HALF_LOSS if self.model.obstructed == "knife-edge" else np.ones(len(_HALF_LOSS))
        outer_m = self._outer_sites_m
        for azimuth_bin, (east, north) in enumerate(bin_axes().tolist()):
            along_m, across_m = outer_m @ (east, north), outer_m @ (-north, east)
            length_m, layer_m = np.ptp(along_m), np.ptp(across_m) + 2 * AZIMUTH_BIN_RAD * np.ptp(along_m)
            width_m = np.ptp(across_m) + last_layer * layer_m
            frame = _Frame(east, north, float(along_m.min()), float(across_m.min()), float(layer_m))
            _turn(frame, here)
            _turn(frame, there)
            _send(frame, senders, sent_w, there)
            for index, start_m in enumerate(starts_m[starts_m <= length_m].tolist()):
                n_slabs = int(length_m / start_m * _SLABS_PER_OCTAVE) + 2
                column_m = max(start_m * AZIMUTH_BIN_RAD / _COLUMNS_PER_BIN, width_m * n_slabs / n_cells)
                sizes_m = start_m / _SLABS_PER_OCTAVE, float(column_m), float(self.radius_m)
                skylines = self.skyline[azimuth_bin, index], self.skyline[azimuth_bin - N_AZIMUTH_BINS // 2, index]
                octave = _Octave(*sizes_m, index == 0, float(gain_m2[index]), *skylines, gain_of_step)
                _sum_octave(octave, here, there, own_place, np.zeros((n_slabs, int(width_m / column_m) + 3)))
            heard_w = np.empty(len(own))
            _receive(frame, receivers, here, heard_w)
            yield heard_w

    def _places(self, receivers: BySite, senders: BySite, own: Ints) -> tuple[_Places, _Places, Ints]:
        """Those that hear, those that send, and for each of the former the one that it wants, or -1.

        Only the ends of a link that is long enough to lie in a cell that its receiver reads need places of their own.
        """
        xy_m, long = self.model.xyz_m[:, :2], np.flatnonzero(own >= 0)
        length_m = np.hypot(*(xy_m[receivers.site[long]] - xy_m[senders.site[own[long]]]).T)
        long = long[length_m >= 0.99 * self.radius_m * (1 - 1 / _SLABS_PER_OCTAVE)]
        here = _Places.of(receivers, np.isin(np.arange(len(own)), long), xy_m)
        there = _Places.of(senders, np.isin(np.arange(len(senders.site)), own[long]), xy_m)
        own_place = np.full(len(here.site), -1)
        own_place[here.of_antenna[long]] = there.of_antenna[own[long]]
        return here, there, own_place


def _similar_channels(sent_w: Floats) -> list[list[int]]:
    """Groups of those in use that share one sum, in which each sender counts with the most that it sends on any."""
    groups, total_w = list[list[int]](), sent_w.sum(axis=0)
    for channel in np.flatnonzero(total_w > 0).tolist():
        for group in groups:
            if sent_w[:, [*group, channel]].max(axis=1).sum() <= _SHARED_EXCESS * total_w[[*group, channel]].min():
                group.append(channel)
                break
        else:
            groups.append([channel])
    return groups


@kernel
def _turn(frame: _Frame, places: _Places) -> None:
    for place in range(len(places.site)):
        x_m, y_m = places.x_m[place], places.y_m[place]
        places.along_m[place] = max(x_m * frame.east + y_m * frame.north - frame.along_m, 0.0)
        across_m = max(y_m * frame.east - x_m * frame.north - frame.across_m, 0.0)
        places.across_m[place], places.power_w[place] = across_m + places.layer[place] * frame.layer_m, 0.0


@kernel
def _send(frame: _Frame, senders: BySite, sent_w: Floats, there: _Places) -> None:
    for sender in range(len(sent_w)):
        gain = most_gain(senders, sender, -frame.east, -frame.north, 0.0)
        there.power_w[there.of_antenna[sender]] += sent_w[sender] * gain


@kernel
def _receive(frame: _Frame, receivers: BySite, here: _Places, heard_w: Floats) -> None:
    for receiver in range(len(heard_w)):
        gain = most_gain(receivers, receiver, frame.east, frame.north, 0.0)
        heard_w[receiver] = here.power_w[here.of_antenna[receiver]] * gain


@kernel
def _sum_octave(octave: _Octave, here: _Places, there: _Places, own: Ints, cells_w: Floats) -> None:
    """Adds to what is heard at each place. Its slabs end where the next octave's begin."""
    n_slabs, last_column = cells_w.shape[0], cells_w.shape[1] - 2
    slabs_per_m, columns_per_m = 1 / octave.slab_m, 1 / octave.column_m
    for sender in range(len(there.site)):
        slab, column = int(there.along_m[sender] * slabs_per_m), int(there.across_m[sender] * columns_per_m)
        cells_w[np.uint32(slab), np.uint32(column + 1)] += _leaving_w(octave, there, sender)
    for slab in range(n_slabs):
        running_w = 0.0
        for column in range(1, last_column + 2):
            running_w += cells_w[slab, column]
            cells_w[slab, column] = running_w
    for receiver in range(len(here.site)):
        along_m, across_m, wanted = here.along_m[receiver], here.across_m[receiver], own[receiver]
        home, total = int(along_m * slabs_per_m), 0.0
        wanted_slab = int(there.along_m[wanted] * slabs_per_m) if wanted >= 0 else -1
        end = min(n_slabs, 2 * (home // 2 + _SLABS_PER_OCTAVE + 1))
        for slab in range(home + _SLABS_PER_OCTAVE + (0 if octave.is_first else 1), end):
            half_width_m = _HALF_WIDTH * ((slab + 1) * octave.slab_m - along_m)
            first = int(max(0.0, across_m - half_width_m) * columns_per_m)
            last, row = min(last_column, int((across_m + half_width_m) * columns_per_m)), np.uint32(slab)
            # A difference of running sums can round downwards, by far less than what is added here.
            sum_w = (1 + 1e-9) * cells_w[row, np.uint32(last + 1)] - cells_w[row, np.uint32(first)]
            if slab == wanted_slab and first <= int(there.across_m[wanted] * columns_per_m) <= last:
                sum_w -= _leaving_w(octave, there, wanted)
            total += sum_w / max(slab * octave.slab_m - along_m, octave.radius_m) ** 2
        let_through = octave.gain_of_step[octave.hearing_skyline[here.site[receiver]]]
        here.power_w[receiver] += octave.gain_m2 * total * let_through


@inner
def _leaving_w(octave: _Octave, there: _Places, place: int) -> float:
    return float(there.power_w[place] * octave.gain_of_step[octave.sending_skyline[there.site[place]]])
