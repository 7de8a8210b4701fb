"""What disturbs each link of a plan from a catalogue. An arc is 2·row + side of the design."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.band_paths import BandPaths, own_fades_db
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier.rates import couplings, heard_outside_mw
from fdflow.report.interference import MOST_SHOWN, DrawnPath, Interferers, loudest_paths, own_paths, rank_loudest


class Disturbance(NamedTuple):
    interferers: Interferers  # of each arc, as arcs
    own_fade_db: Floats  # (row,) NaN for a wire alone
    outside_mw: Floats  # (arc,) of other people's signals, in the worse of the phases in which it sends


def disturbance(plan: EquipmentPlan) -> Disturbance:
    design, bands = plan.design, plan.design.bands(plan.network.catalogue).repeat(2)
    loudest = Interferers(np.full((len(bands), MOST_SHOWN), -1), np.zeros((len(bands), MOST_SHOWN)))
    outside_mw = np.zeros(len(bands))
    for band in np.unique(bands[bands >= 0]):
        arcs = np.flatnonzero(bands == band)
        in_band = design.rows(arcs[::2] // 2)
        outside_mw[arcs] = (heard_outside_mw(plan.network, in_band, band) * in_band.sends.reshape(-1, 2)).max(axis=1)
        found = _loudest_in_band(plan, arcs, band)
        loudest.rows[arcs], loudest.received_w[arcs] = np.append(arcs, -1)[found.rows], found.received_w
    return Disturbance(loudest, own_fades_db(plan.network, design), outside_mw)


def drawn_paths(plan: EquipmentPlan, interferers: Interferers) -> list[dict[str, list[DrawnPath]]]:
    """For each row of the design: its own reflections, and the loudest interferers of its two ends."""
    bands = plan.design.bands(plan.network.catalogue)
    drawn: list[dict[str, list[DrawnPath]]] = [{"own": [], "others": []} for _ in bands]
    heard_w, heard = interferers.received_w.reshape(-1, 2 * MOST_SHOWN), interferers.rows.reshape(-1, 2 * MOST_SHOWN)
    for band in np.unique(bands[bands >= 0]):
        rows = np.flatnonzero(bands == band)
        in_band = BandPaths(plan.network, plan.design.rows(rows), band)
        for row, paths in zip(rows, own_paths(in_band.own_paths(), 2 * np.arange(len(rows))), strict=True):
            drawn[row]["own"] = paths
        row_of, rank = rows.repeat(MOST_SHOWN), np.argsort(-heard_w[rows], axis=1)[:, :MOST_SHOWN].ravel()
        row_of, rank = (values[heard[row_of, rank] >= 0] for values in (row_of, rank))
        source = heard[row_of, rank]
        arcs = 2 * rows.searchsorted(row_of) + rank // MOST_SHOWN, 2 * rows.searchsorted(source // 2) + source % 2
        gains = in_band.listed(*arcs), in_band.straight_gain(*arcs)
        paths = loudest_paths(in_band.isotropic, *arcs, heard_w[row_of, rank], *gains)
        for row, link, path in zip(row_of, source // 2, paths, strict=True):
            drawn[row]["others"].append(path | {"link": int(link)})
    return drawn


def _loudest_in_band(plan: EquipmentPlan, arcs: Ints, band: int) -> Interferers:
    """As positions among these arcs. Where a city has a far field, of those that are near or reflected."""
    design = plan.design.rows(arcs[::2] // 2)
    sent_w = 10 ** (design.at_ends(design.units.power_dbm).ravel() / 10 - 3)
    heard_w = (
        (victims, sources, gain * sent_w[sources]) for victims, sources, gain in couplings(plan.network, design, band)
    )
    return rank_loudest(heard_w, len(arcs))
