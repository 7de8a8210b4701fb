"""Designs and steps as store formats 3 and 4 hold them: with the settings of a pair of dishes on each link."""

import xarray as xr

from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT
from fdflow.models.equipment.network import NO_RADIO


def with_units(stored: xr.Dataset) -> xr.Dataset:
    """In today's layout, which has a unit's settings at each end of each link. Any other comes back as it is."""
    if "unit" in stored:
        return stored
    side, row = xr.DataArray([0, 1], dims="side"), xr.DataArray(range(stored.sizes["link"]), dims="link")
    names = [name for name in ("radio", "radio_name", "channel_mhz", "channel", "phase") if name in stored]
    ends = {name: stored[name].expand_dims(side=2, axis=-1) for name in names}
    has_radio, phase, unaimed = ends["radio"] != NO_RADIO, ends["phase"], xr.zeros_like(stored["power_dbm"])
    return stored.assign(ends).assign(
        unit=(xr.zeros_like(phase) + 2 * row + side).where(has_radio, NO_UNIT),
        phase=phase.where(~has_radio | (phase == BOTH_PHASES), phase ^ side),
        azimuth_deg=unaimed,
        tilt_deg=unaimed,
    )
