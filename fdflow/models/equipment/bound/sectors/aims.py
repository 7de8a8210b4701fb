"""The aims that a hub's sector can have, each with the spokes that lie within its width."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.bound.sectors.hubs import Hubs, incidence

_SPARE_DEG = 0.01  # more than the verifier forgives


class Aims(NamedTuple):
    hub: Ints
    is_built: Bools
    covers: sparse.csr_array  # (spoke, aim)
    covers_feeder: sparse.csr_array  # (spoke, aim): the aim is at the spoke's site, and takes in the spoke's hub


def list_aims(hubs: Hubs, position: int, step_deg: Ints, is_listed: Bools) -> Aims:
    """Of one of the catalogue's sectors, at the listed hubs. Any real aim covers no more than one of these.

    One aim stands for `step_deg` whole azimuths, and is that much wider. A hub's step must divide 360. Each built
    sector has an aim of its own.
    """
    task, network = hubs.task, hubs.task.network
    sector, arcs = network.catalogue.sectors[position], np.flatnonzero(hubs.is_usable.repeat(2))
    arcs = arcs[network.sector_gain[arcs // 2, position] > 0]
    towards = network.media[sector.band].direction(task.senders[arcs], task.receivers[arcs])
    bearing_deg = np.degrees(np.arctan2(towards[:, 0], towards[:, 1]))
    at_site = incidence(task.senders[arcs], np.arange(len(arcs)), (network.n_sites, len(arcs)))
    owners: list[int] = []
    is_built: list[bool] = []
    places = [np.zeros((2, 0), np.int64)]
    for hub in np.flatnonzero(is_listed).tolist():
        own = at_site.indices[at_site.indptr[hubs.site[hub]] : at_site.indptr[hubs.site[hub] + 1]]
        spread_deg = (step_deg[hub] - 1) / 2
        azimuth_deg, half_deg = np.arange(spread_deg, 360, step_deg[hub]), sector.width_deg / 2
        new = _maximal(_within(bearing_deg[own], azimuth_deg, half_deg + spread_deg))
        built_deg = hubs.built.azimuth_deg[(hubs.built.site == hubs.site[hub]) & (hubs.built.position == position)]
        covered = np.vstack([new, _within(bearing_deg[own], built_deg, half_deg)])
        is_built += [False] * len(new) + [True] * len(built_deg)
        aim, column = np.nonzero(covered)
        places.append(np.array([arcs[own[column]], len(owners) + aim]))
        owners += [hub] * len(covered)
    hub_of, (arc, aim) = np.array(owners, np.int64), np.hstack(places)

    def by_arc(role: Bools) -> sparse.csr_array:
        return incidence(arc[role[aim]], aim[role[aim]], (len(task.senders), len(hub_of)))

    of_relays, of_roots = by_arc(hubs.is_relay[hub_of]), by_arc(~hubs.is_relay[hub_of])
    rows = hubs.spoke_arc + len(task.senders) * hubs.is_relay[hubs.spoke_hub]
    covers = sparse.vstack([of_roots, of_relays], format="csr")[rows]
    return Aims(hub_of, np.array(is_built, bool), covers, of_relays[hubs.spoke_arc ^ 1])


def _within(bearing_deg: Floats, azimuth_deg: Floats, half_width_deg: float) -> Bools:
    """(azimuth, bearing)"""
    return np.abs((bearing_deg - azimuth_deg[:, None] + 180) % 360 - 180) <= half_width_deg + _SPARE_DEG


def _maximal(covered: Bools) -> Bools:
    """Of rows in order round the circle, those that cover something which each of their neighbours does not."""
    differs = (covered != np.roll(covered, 1, axis=0)).any(axis=1)
    if not differs.any():
        return covered[: int(covered.any())]
    covered = covered[differs]
    adds = [(covered & ~np.roll(covered, shift, axis=0)).any(axis=1) for shift in (1, -1)]
    return np.asarray(covered[adds[0] & adds[1]])
