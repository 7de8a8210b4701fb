"""Where a compass points, by the World Magnetic Model."""

import datetime
import warnings
from typing import NamedTuple

import numpy as np
from wmm import wmm_calc

from fdflow.core.arrays import Bools, Floats

# The model's own limits on the horizontal field, near the magnetic poles.
_BLACKOUT_NT, _CAUTION_NT = 2000.0, 6000.0
_MODEL_YEARS = 5


class Declinations(NamedTuple):
    day: datetime.date  # that they are for
    east_deg: Floats  # of magnetic from true north; NaN where a compass is of no use
    is_unsteady: Bools


def declinations(lat: Floats, lon: Floats, day: datetime.date) -> Declinations:
    """On that day, or on the nearest that the installed model covers."""
    model = wmm_calc()
    end_year = int(model.max_year)
    day = min(max(day, datetime.date(end_year - _MODEL_YEARS, 1, 1)), datetime.date(end_year - 1, 12, 31))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*blackout zone")
        model.setup_time(day.year, day.month, day.day)
        model.setup_env(np.array(lat), np.array(lon), np.zeros(len(lat)))
        field = model.get_all()
    return Declinations(day, np.where(field["h"] > _BLACKOUT_NT, field["dec"], np.nan), field["h"] <= _CAUTION_NT)
