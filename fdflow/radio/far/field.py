"""An upper bound on what each receiver hears from beyond the near field, in time that grows with the sites alone.

A far path loses at least what the skyline at either end takes, and so at least the mean of the two in decibels. Within
one bin its gain thus falls into a factor for each end and one for the distance. Senders are summed in a grid that is
turned along the bin, and each receiver reads the cells that its bin touches, each at its least distance. The faint
reflections are added to that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.antenna import Antenna, parabolic_antenna
from fdflow.physics.kernel import kernel
from fdflow.physics.propagation import from_db
from fdflow.radio.far.azimuths import AZIMUTH_BIN_RAD, N_AZIMUTH_BINS, Envelope, bin_axes, octave_starts_m
from fdflow.radio.far.faint import BySite, FaintPaths, faint_gain_by_azimuth, faint_w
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


class Ends(NamedTuple):
    """Antennas of one kind."""

    antenna: Antenna
    sites: Ints
    aim: Floats  # (antenna, 3) unit vectors
    layer: Ints | int = 0  # such as a piece of spectrum; a receiver hears the senders of its own layer alone


class _Turned(NamedTuple):
    """Places along a bin's axis and across it, none below zero."""

    along_m: Floats
    across_m: Floats


class _Octave(NamedTuple):
    slab_m: float
    column_m: float
    radius_m: float  # of the near field
    is_first: bool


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
        hearing, sending = (BySite.of(len(self.model.xyz_m), *ends) for ends in (receivers, senders))
        for channels in _similar_channels(sent_w):
            most_w = sent_w[:, channels].max(axis=1)
            direct_w = sum(self._by_azimuth(receivers, senders, most_w, own))
            heard_w[:, channels] = (direct_w + faint_w(self.faint, hearing, sending, most_w))[:, None]
        return heard_w

    def gain_by_azimuth(self, sites: Ints) -> Iterator[Floats]:
        """Between isotropic antennas, into these sites from all others together."""
        isotropic, every = parabolic_antenna(0.0, 360.0, 0.0), np.arange(len(self.model.xyz_m))
        receivers, senders = (Ends(isotropic, ends, np.zeros((len(ends), 3))) for ends in (sites, every))
        direct = self._by_azimuth(receivers, senders, np.ones(len(every)), np.full(len(sites), -1))
        reflected = faint_gain_by_azimuth(self.faint, len(every))
        return (gain + reflected[sites, azimuth_bin] for azimuth_bin, gain in enumerate(direct))

    def _by_azimuth(self, receivers: Ends, senders: Ends, sent_w: Floats, own: Ints) -> Iterator[Floats]:
        xy_m = self.model.xyz_m[:, :2]
        starts_m = octave_starts_m(xy_m, self.radius_m)
        gain_m2 = _ROUNDING * self.model.most_clear_gain(starts_m) * starts_m**2
        hearing, sending = (far_envelope(ends.antenna, self.model, self.radius_m) for ends in (receivers, senders))
        hears_at, sends_at = (np.ascontiguousarray(ends.aim[:, :2]) for ends in (receivers, senders))
        last_layer = max(int(np.max(ends.layer, initial=0)) for ends in (receivers, senders))
        n_cells = min(_MOST_CELLS, _FEWEST_CELLS + _CELLS_PER_SITE * len(xy_m))
        for azimuth_bin, (east, north) in enumerate(bin_axes()):
            along_m, across_m = xy_m @ (east, north), xy_m @ (-north, east)
            along_m, across_m = along_m - along_m.min(), across_m - across_m.min()
            # Layers lie side by side in one grid, further apart than a bin is wide.
            layer_m = across_m.max() + 2 * AZIMUTH_BIN_RAD * along_m.max()
            width_m = across_m.max() + last_layer * layer_m
            here, there = (
                _Turned(along_m[ends.sites], across_m[ends.sites] + ends.layer * layer_m)
                for ends in (receivers, senders)
            )
            towards_w, heard_w = sent_w * sending.gain(sends_at @ (-east, -north)), np.zeros(len(own))
            for index, start_m in enumerate(starts_m[starts_m <= along_m.max()].tolist()):
                n_slabs = int(along_m.max() / start_m * _SLABS_PER_OCTAVE) + 2
                column_m = max(start_m * AZIMUTH_BIN_RAD / _COLUMNS_PER_BIN, width_m * n_slabs / n_cells)
                octave = _Octave(start_m / _SLABS_PER_OCTAVE, float(column_m), self.radius_m, index == 0)
                cells_w, arriving = np.zeros((n_slabs, int(width_m / column_m) + 3)), np.zeros(len(own))
                leaving_w = towards_w * self._open(azimuth_bin - N_AZIMUTH_BINS // 2, index, senders.sites)
                _sum_octave(octave, here, there, leaving_w, own, cells_w, arriving)
                heard_w += gain_m2[index] * arriving * self._open(azimuth_bin, index, receivers.sites)
            yield heard_w * hearing.gain(hears_at @ (east, north))

    def _open(self, azimuth_bin: int, octave: int, sites: Ints) -> Floats | float:
        """The other models of obstruction may take less than a knife edge does."""
        if self.model.obstructed != "knife-edge":
            return 1.0
        return np.asarray(_HALF_LOSS.take(self.skyline[azimuth_bin, octave].take(sites)))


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
def _sum_octave(
    octave: _Octave, here: _Turned, there: _Turned, leaving_w: Floats, own: Ints, cells_w: Floats, arriving: Floats
) -> None:
    """Fills `arriving` with watts over distance squared. Its slabs end where the next octave's begin."""
    n_slabs, last_column = cells_w.shape[0], cells_w.shape[1] - 2
    slabs_per_m, columns_per_m = 1 / octave.slab_m, 1 / octave.column_m
    for sender in range(len(leaving_w)):
        slab, column = int(there.along_m[sender] * slabs_per_m), int(there.across_m[sender] * columns_per_m)
        cells_w[slab, column + 1] += leaving_w[sender]
    for slab in range(n_slabs):
        running_w = 0.0
        for column in range(1, last_column + 2):
            running_w += cells_w[slab, column]
            cells_w[slab, column] = running_w
    for receiver in range(len(arriving)):
        along_m, across_m, wanted = here.along_m[receiver], here.across_m[receiver], own[receiver]
        home, total = int(along_m * slabs_per_m), 0.0
        wanted_slab = int(there.along_m[wanted] * slabs_per_m) if wanted >= 0 else -1
        end = min(n_slabs, 2 * (home // 2 + _SLABS_PER_OCTAVE + 1))
        for slab in range(home + _SLABS_PER_OCTAVE + (0 if octave.is_first else 1), end):
            half_width_m = _HALF_WIDTH * ((slab + 1) * octave.slab_m - along_m)
            first = int(max(0.0, across_m - half_width_m) * columns_per_m)
            last = min(last_column, int((across_m + half_width_m) * columns_per_m))
            # A difference of running sums can round downwards, by far less than what is added here.
            sum_w = (1 + 1e-9) * cells_w[slab, last + 1] - cells_w[slab, first]
            if slab == wanted_slab and first <= int(there.across_m[wanted] * columns_per_m) <= last:
                sum_w -= leaving_w[wanted]
            total += sum_w / max(slab * octave.slab_m - along_m, octave.radius_m) ** 2
        arriving[receiver] = total
