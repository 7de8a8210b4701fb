"""What disturbs each link of a plan from a catalogue. An arc is 2·row + side of the design."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier.rates import couplings, heard_outside_mw
from fdflow.radio.medium import Beams
from fdflow.radio.multipath import AimedLinks, own_fade_db
from fdflow.report.interference import MOST_SHOWN, DrawnPath, Interferers, interfering_paths, own_paths, rank_loudest


class Disturbance(NamedTuple):
    interferers: Interferers  # of each arc, as arcs
    own_fade_db: Floats  # (row,) NaN but for a pair of dishes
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
    fade_db = np.full(len(design.links), np.nan)
    for rows, aimed in _by_radio(plan):
        fade_db[rows] = own_fade_db(aimed, 2 * rows)
    return Disturbance(loudest, fade_db, outside_mw)


def drawn_paths(plan: EquipmentPlan, interferers: Interferers) -> list[dict[str, list[DrawnPath]]]:
    """For each row of the design: its own reflections, and the loudest interferers of its two ends. Of dishes only."""
    radio, dishes = plan.design.radio, range(len(plan.network.catalogue.radios))
    drawn: list[dict[str, list[DrawnPath]]] = [{"own": [], "others": []} for _ in radio]
    heard_w, sources = interferers.received_w.reshape(-1, 2 * MOST_SHOWN), interferers.rows.reshape(-1, 2 * MOST_SHOWN)
    for rows, aimed in _by_radio(plan):
        for row, paths in zip(rows, own_paths(aimed, 2 * rows), strict=True):
            drawn[row]["own"] = paths
        row_of, rank = rows.repeat(MOST_SHOWN), np.argsort(-heard_w[rows], axis=1)[:, :MOST_SHOWN].ravel()
        victims, source, received_w = 2 * row_of + rank // MOST_SHOWN, sources[row_of, rank], heard_w[row_of, rank]
        for sending in np.intersect1d(radio[source[source >= 0] // 2], dishes):
            pairs = np.flatnonzero((source >= 0) & (radio[source // 2] == sending))
            paths = interfering_paths(aimed, victims[pairs], source[pairs], received_w[pairs])
            for pair, path in zip(pairs, paths, strict=True):
                drawn[row_of[pair]]["others"].append(path | {"link": int(source[pair] // 2)})
    for each in drawn:
        each["others"].sort(key=lambda path: -path["dbm"])
    return drawn


def _loudest_in_band(plan: EquipmentPlan, arcs: Ints, band: int) -> Interferers:
    """As positions among these arcs. Where a city has a far field, of those that are near or reflected."""
    design = plan.design.rows(arcs[::2] // 2)
    sends, sent_w = design.sends.reshape(-1, 2), 10 ** (design.at_ends(design.units.power_dbm).ravel() / 10 - 3)
    heard_w = (
        (victims, sources, gain * (sends[victims] @ sends[sources].T) * sent_w[sources])
        for victims, sources, gain in couplings(plan.network, design, band)
    )
    return rank_loudest(heard_w, len(arcs))


def _by_radio(plan: EquipmentPlan) -> Iterator[tuple[Ints, AimedLinks]]:
    """The rows of each dish in use, with all the arcs of the plan as links in its band."""
    network, design = plan.network, plan.design

    class Arcs(AimedLinks):
        def beams(self, links: Ints) -> Beams:
            """An interferer may have another antenna than its victim. Each list of arcs has one kind."""
            return network.beams(design.arcs.ravel()[links], design.radio[links[0] // 2])

    for position in np.intersect1d(design.radio, range(len(network.catalogue.radios))):
        medium = network.media[network.catalogue.radios[position].band]
        yield np.flatnonzero(design.radio == position), Arcs(medium, network.beams(design.arcs.ravel(), position))
