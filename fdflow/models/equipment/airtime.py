"""The share of a unit's time that traffic takes. Arrays are (row, side), for the arc that is sent from that side."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design


def arc_airtime(on_air_mbps: Floats, rate_mbps: Floats) -> Floats:
    """It is 0 for an arc that has no rate, or nothing to carry."""
    return np.asarray(np.divide(on_air_mbps.clip(min=0), rate_mbps, out=np.zeros(rate_mbps.shape), where=rate_mbps > 0))


def unit_totals(design: Design, by_arc: Floats) -> Floats:
    """(sending or listening, unit): the sum over the arcs that each unit sends, and over those that it listens to."""
    units, sent = design.unit_at[design.has_radio].ravel(), by_arc[design.has_radio]
    return np.array([np.bincount(units, arcs.ravel(), len(design.units)) for arcs in (sent, sent[:, ::-1])], float)


def busier_unit_airtime(design: Design, airtime: Floats) -> Floats:
    """All that each arc's sender takes to send, or its receiver to listen if that is more. It includes the arc's."""
    sending, listening = map(design.at_ends, unit_totals(design, airtime))
    return np.asarray(np.maximum(sending, listening[:, ::-1]))
