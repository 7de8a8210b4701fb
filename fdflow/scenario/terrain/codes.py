"""Values of a raster that are codes and no heights, though the file does not say so."""

import math

import numpy as np
from scipy import ndimage

from fdflow.core.arrays import Bools, Floats
from fdflow.scenario.findings import Findings
from fdflow.scenario.terrain.extents import TALLEST_BUILDING_M

_FULL_BYTE, _NEARLY_FULL_BYTE = 255.0, 200.0
_NINES = 999.0  # for no data; more nines are out of any range
_CANOPY_CODES = {101.0: 0.0, 102.0: 0.0, 103.0: math.nan}  # GLAD's forest height: water, snow and no data
_TALLEST_CANOPY_M = 60.0  # in that map
_COARSE_CELL_M = 15.0
_TOWER_M, _WIDEST_TOWER_M2 = 100.0, 50_000.0  # no level roof is both so high and so wide


def find_voids(heights_m: Floats, is_of_bytes: bool) -> dict[float, float]:
    """A byte's greatest value stands for no data, unless the real ones rise towards it."""
    is_high = (heights_m > _NEARLY_FULL_BYTE) & (heights_m < _FULL_BYTE)
    return {_FULL_BYTE: math.nan} if is_of_bytes and (heights_m == _FULL_BYTE).any() and not is_high.any() else {}


def find_codes(
    name: str, heights_m: Floats, grid_cell_m: float, own_cell_m: float, findings: Findings
) -> dict[float, float]:
    """In heights above the terrain: what each code stands for, or NaN. One that is not known is a fault."""
    tall_m, counts = np.unique(heights_m[heights_m > _TALLEST_CANOPY_M], return_counts=True)
    codes = {_NINES: math.nan} if _NINES in tall_m else {}
    tall = set(tall_m.tolist()) - codes.keys()
    if not (heights_m <= _TALLEST_CANOPY_M).any():  # these are elevations, which the caller doubts
        return {}
    is_common = (tall_m >= _TOWER_M) & (counts * grid_cell_m**2 > _WIDEST_TOWER_M2)
    wide = [
        value
        for value in tall_m[is_common].tolist()
        if value in tall and _widest(heights_m == value) * grid_cell_m**2 > _WIDEST_TOWER_M2
    ]
    if tall and tall <= _CANOPY_CODES.keys() and (wide or own_cell_m >= _COARSE_CELL_M):
        findings.doubt(
            f"{name}: 101, 102 and 103 were read as GLAD's codes for water, snow and no data, on which nothing "
            "stands. If they are towers, name those in input.buildings"
        )
        return codes | _CANOPY_CODES
    if max(tall, default=0) > TALLEST_BUILDING_M:
        findings.fault(
            f"{name}: nothing stands {max(tall):g} m above the terrain. Convert the heights to metres, or make that "
            "the file's no-data value"
        )
    for value in wide:
        findings.fault(
            f"{name}: over {_WIDEST_TOWER_M2 / 1e4:g} hectares are exactly {value:g} m above the terrain, so that is a "
            f"code and no height. Make it the file's no-data value, as gdal_translate -a_nodata {value:g} does"
        )
    return codes


def _widest(is_value: Bools) -> int:
    """The cells of the largest patch."""
    return int(np.bincount(ndimage.label(is_value)[0][is_value]).max())
