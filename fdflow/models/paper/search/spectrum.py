"""The search's view of the channel. Subchannels are grouped into bands, each as bad as its worst member."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.paper.network import Problem
from fdflow.physics.rates import RateModel


@dataclass(frozen=True)
class BandParams:
    """Into how many bands water-filling splits the paid subchannels. Access subchannels get half as many."""

    n_bands: int = 4  # each band is a linear system of its own, and equal subchannels gain little from more
    n_fine_bands: int = 16  # where gains differ by subchannel, or rates come in steps, a wide band wastes capacity


BANDS = BandParams()


@dataclass(frozen=True)
class Layout:
    """Which subchannels a search uses, and how links share them.

    `flat`: every link spreads its load evenly over all. `alternate`: successive sites on a path send in opposite
    halves of the bands. `waterfill`: each link favours the bands where it causes and receives least interference.
    """

    sharing: Literal["flat", "alternate", "waterfill"]
    bands: tuple[tuple[int, ...], ...]


class Spectrum(NamedTuple):
    """Rates are in nats per subchannel. Where a radio has steps, `gap` and `max_nats` are a curve fitted to them."""

    width: Floats  # (band,) subchannels
    gain: Floats  # (band, link)
    noise_w: Floats  # (band, link)
    crosstalk: Floats  # (matrix, victim, source) float32: one for each band, or one for all
    is_access: Bools  # (band,)
    cell_load_per_w: Floats  # (link, cell): the share of a cell's limit that one watt takes
    sender: Ints  # (link,)
    link_power_w: Floats
    site_power_w: Floats
    nats_per_mbps: float
    gap: float  # the Shannon gap, linear
    max_nats: float
    step_nats: Floats  # (MCS step,)
    step_sinr: Floats
    alternates_bands: bool  # whether each site sends in only some of the bands
    is_half_duplex: bool
    waterfills: bool


def build_spectrum(problem: Problem, layout: Layout) -> Spectrum:
    bands = [list(band) for band in layout.bands]
    tensor = problem.interference_gain
    # Slice by slice, since numpy is slow to reduce a short last axis.
    matrices = [
        reduce(np.maximum, (tensor[:, :, subchannel] for subchannel in band))
        for band in ([[0]] if tensor.shape[2] == 1 else bands)
    ]
    cell_load_per_w = np.zeros((0, problem.n_links))
    if problem.is_access.any():
        limit_w = np.maximum(problem.access_limit_w, 1e-40)[:, None, :]
        cell_load_per_w = (problem.access_gain / limit_w)[:, :, problem.is_access].max(axis=2)
    step_nats, step_sinr = rate_steps(problem.rate)
    gap, max_nats = 10 ** (problem.rate.shannon_gap_db / 10), problem.rate.max_bit_per_hz * math.log(2)
    if len(step_nats):
        gap, max_nats = float(np.exp(np.log(step_sinr / np.expm1(step_nats)).mean())), step_nats[-1]
    return Spectrum(
        width=np.array([len(band) for band in bands], dtype=float),
        gain=np.array(
            [problem.desired_gain[:, band].min(axis=1) * (problem.link_power_w > 0) for band in bands], float
        ),
        noise_w=np.array([problem.noise_w[:, band].max(axis=1) for band in bands], dtype=float),
        crosstalk=np.array(matrices, dtype=np.float32, order="C"),
        is_access=np.array([problem.is_access[band].any() for band in bands]),
        cell_load_per_w=np.array(cell_load_per_w.T, dtype=float, order="C"),
        sender=np.array(problem.link_from, dtype=np.int64),
        link_power_w=np.array(problem.link_power_w, dtype=float),
        site_power_w=np.array(problem.site_power_w, dtype=float),
        nats_per_mbps=math.log(2) / problem.rate.subchannel_mhz,
        gap=float(gap),
        max_nats=float(max_nats),
        step_nats=step_nats,
        step_sinr=step_sinr,
        alternates_bands=layout.sharing == "alternate" or problem.duplex == "half",
        is_half_duplex=problem.duplex == "half",
        waterfills=layout.sharing == "waterfill",
    )


def rate_steps(rate: RateModel) -> tuple[Floats, Floats]:
    """The rate in nats and the linear SINR of each MCS step that is faster than all below it."""
    nats = np.minimum(np.array(rate.mcs_bit_per_hz, dtype=float), rate.max_bit_per_hz) * math.log(2)
    rises = nats > np.maximum.accumulate(np.concatenate([[0], nats]))[:-1]
    return nats[rises], 10 ** (np.array(rate.mcs_sinr_db, dtype=float)[rises] / 10)


def layouts(problem: Problem, paid: Ints) -> list[Layout]:
    """The ways to use these paid subchannels, and the access subchannels with them, cheapest to search first."""
    access = np.flatnonzero(problem.is_access)
    found = []
    if len(paid) and problem.duplex == "full":
        found.append(Layout("flat", _split(paid, 1)))
    if len(paid) > 1:
        found.append(Layout("alternate", _split(paid, 2)))
    if len(paid) + len(access):
        gain = problem.desired_gain[:, paid]
        gains_differ = ((gain > 0) & (gain < gain.max(axis=1, initial=0)[:, None])).any()
        n_bands = BANDS.n_fine_bands if gains_differ or problem.rate.mcs_sinr_db else BANDS.n_bands
        found.append(Layout("waterfill", _split(paid, n_bands) + _split(access, n_bands // 2)))
    return found


def _split(subchannels: Ints, n_bands: int) -> tuple[tuple[int, ...], ...]:
    """At most `n_bands` bands. The even ones make up the lower half of the subchannels, the odd ones the upper."""
    if n_bands == 1:
        return (tuple(subchannels.tolist()),)
    lower, upper = (np.array_split(half, n_bands // 2) for half in np.array_split(subchannels, 2))
    return tuple(tuple(band.tolist()) for pair in zip(lower, upper, strict=True) for band in pair if len(band))
