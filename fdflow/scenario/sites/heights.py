"""Each antenna's height, from whichever of a height, an altitude, a mast, a roof and a tower the sites file gives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.scenario.reading.headers import counts_from_the_sea
from fdflow.scenario.reading.schema import header_words
from fdflow.scenario.settings.keys import InputSettings
from fdflow.scenario.sites.table import SiteRows
from fdflow.scenario.terrain.sight import TALLEST_MAST_M

ALOFT_M = 100.0  # an antenna this far above all else is doubted
SURVEY_ERROR_M = 15.0  # by which a handheld GPS or a coarse terrain model may miss the ground


class Footing(NamedTuple):
    """What each site stands on."""

    ground_m: Floats
    roof_m: Floats  # above that ground; 0 for none
    is_ground_known: bool


def elevations_as_ground(rows: SiteRows) -> SiteRows:
    """With no map to ask, an "elevation" beside a mast or a tower is that of its foot."""
    if not _is_of_foot(rows):
        return rows
    is_foot = np.isfinite(rows.altitude_m) & np.isnan(rows.height_m) & np.isnan(rows.ground_m) & (rows.rise_m > 0)
    _doubt_foot(rows, is_foot)
    ground_m = np.where(is_foot, rows.altitude_m, rows.ground_m)
    return replace(rows, ground_m=ground_m, altitude_m=np.where(is_foot, np.nan, rows.altitude_m))


def altitudes_as_ground(rows: SiteRows, settings: InputSettings) -> SiteRows:
    """With no map to ask, altitudes that cannot be masts give the level of each site, and its height is a guess."""
    if np.isfinite(rows.ground_m).any() or not _cannot_be_heights(rows, settings):
        return rows
    is_used = np.isnan(rows.height_m) & (rows.altitude_m != 0)
    message = "altitudes count from the sea, and stand for the ground, which no file gives. Name input.terrain"
    rows.table.doubt_rows(is_used & np.isfinite(rows.altitude_m), message)
    height_m = np.where(rows.height_m > 0, rows.height_m, np.where(rows.rise_m > 0, rows.rise_m, settings.mast_m))
    ground_m = np.where(rows.altitude_m != 0, rows.altitude_m - height_m * (not _is_of_foot(rows)), np.nan)
    return replace(rows, ground_m=ground_m, altitude_m=np.full(len(ground_m), np.nan))


def _cannot_be_heights(rows: SiteRows, settings: InputSettings) -> bool:
    """Whether the altitudes in use are too high for masts, or like those that lie far above other rows' heights."""
    is_stated = np.isfinite(rows.altitude_m) & (rows.altitude_m != 0)
    used_m = rows.altitude_m[is_stated & np.isnan(rows.height_m)]
    above_m = (rows.altitude_m - rows.height_m)[is_stated & (rows.height_m > 0)]
    if settings.altitude == "above-ground" or not len(used_m):
        return False
    is_from_sea = settings.altitude == "above-sea" or _header_says_sea(rows) or "altitude" not in rows.table.columns
    is_shown = len(above_m) > 0 and above_m.min() > SURVEY_ERROR_M and used_m.min() > above_m.min() / 2
    return bool(is_shown or (np.median(used_m) > ALOFT_M if is_from_sea else used_m.min() > 2 * ALOFT_M))


def _is_of_foot(rows: SiteRows) -> bool:
    column = rows.table.columns.get("altitude")
    return bool(column and {"elevation", "elev", "ele"} & set(header_words(column.header)))


def antenna_heights(rows: SiteRows, footing: Footing, settings: InputSettings) -> tuple[Floats, Bools]:
    """Above the ground, and whether that is a guess. A height comes first, then an altitude, a mast, a tower."""
    if footing.is_ground_known and settings.altitude != "above-ground":
        rows = _without_foot_altitudes(rows, footing)
    altitude_m = _altitudes_as_heights(rows, footing, settings)
    given_m = np.where(np.isnan(rows.height_m), altitude_m, rows.height_m)
    has_mast, is_given = rows.mast_m > 0, given_m > 0
    roof_m = np.fmax(footing.roof_m, rows.roof_m)
    on_mast_m = np.where(has_mast, np.fmax(roof_m, rows.structure_m) + rows.mast_m, rows.structure_m)
    is_guessed = ~is_given & ~(on_mast_m > 0)
    on_roof = (
        f"on their roof, or on the ground, plus a mast of {settings.mast_m:g} m. Give height_m, or set input.mast_m"
    )
    rows.table.doubt_rows(is_guessed & (given_m == 0), f"antennas at zero height were put {on_roof}")
    rows.table.doubt_rows(is_guessed & np.isnan(given_m), f"sites without a height were put {on_roof}")
    rows.table.doubt_rows(
        is_given & has_mast & (np.abs(given_m - roof_m - rows.mast_m) > 1),
        "the mast is not used where there is a height or an altitude, and the roof plus the mast gives another. "
        'If that column is the roof\'s, call it "roof" under [columns.sites]',
    )
    message = "the antenna's height counts, but it is above the top of its tower. Check both"
    rows.table.doubt_rows((rows.structure_m > 0) & (given_m > 1.1 * np.fmax(roof_m + rows.structure_m, 0) + 3), message)
    message = "the roof's height is over 3 m off that in the obstacle data, and the higher counts. Check both"
    rows.table.doubt_rows((footing.roof_m > 0) & (np.abs(rows.roof_m - footing.roof_m) > 3), message)
    height_m = np.where(is_given, given_m, np.where(is_guessed, roof_m + settings.mast_m, on_mast_m))
    _check_clearance(rows, height_m, roof_m)
    is_sea_known = footing.is_ground_known and (settings.altitude == "above-sea" or _header_says_sea(rows))
    is_datum_guessed = settings.altitude != "above-ground" and not is_sea_known
    return height_m, is_guessed | (is_given & np.isnan(rows.height_m) & is_datum_guessed)


def _header_says_sea(rows: SiteRows) -> bool:
    return any(counts_from_the_sea(header_words(column.header)) for column in rows.table.sources("altitude"))


def _doubt_foot(rows: SiteRows, is_foot: Bools) -> None:
    rows.table.doubt_rows(
        is_foot,
        "the altitude was taken as that of the foot of the mast or tower, and not of the antenna. "
        'Call the column "ground", or the other "unused", under [columns.sites]',
    )
    if is_foot.any() and (column := rows.table.columns.get("altitude")):
        rows.table.findings.read_as("columns.sites", column.header, f"ground_{column.unit or 'm'}", is_sure=False)


def _without_foot_altitudes(rows: SiteRows, footing: Footing) -> SiteRows:
    """An altitude that is nearer to the foot of its mast than to the top is not the antenna's."""
    over_ground_m = rows.altitude_m - footing.ground_m
    is_low = over_ground_m - footing.roof_m < np.minimum(rows.rise_m / 2, SURVEY_ERROR_M)
    is_foot = is_low & (over_ground_m > -SURVEY_ERROR_M) & np.isnan(rows.height_m) & (rows.rise_m > 0)
    _doubt_foot(rows, is_foot & (rows.altitude_m != 0))
    return replace(rows, altitude_m=np.where(is_foot, np.nan, rows.altitude_m))


def _altitudes_as_heights(rows: SiteRows, footing: Footing, settings: InputSettings) -> Floats:
    ground_m, roof_m, is_ground_known = footing
    is_stated = ~np.isnan(rows.altitude_m) & (rows.altitude_m != 0)
    is_used = is_stated & np.isnan(rows.height_m)
    if (unused := is_stated & ~is_used).any():
        message = "the altitude is not used where there is a height. If it is the ground's, call it ground_m"
        rows.table.doubt(message, count=int(unused.sum()))
    from_sea = bool(is_used.any()) and _is_from_sea(rows, footing, is_used, settings)
    height_m = np.where(is_used & from_sea, rows.altitude_m - ground_m, rows.altitude_m)
    for row in np.flatnonzero(is_used & (height_m < -2 * from_sea)):
        rows.table.fault(
            "a negative height: the altitude is under the ground. Correct it or input.altitude, or give height_m",
            f"{rows.table.place(row)}: {rows.altitude_m[row]:g} m{f', on ground at {ground_m[row]:.0f} m' * from_sea}",
        )
    if from_sea and is_ground_known and np.median(height_m[is_used]) < 3:
        rows.table.doubt(
            "the altitudes put most antennas under 3 m above the ground, as if they were the ground's own. "
            'If so, call the column "ground" under [columns.sites], and give heights'
        )
    is_over_roofs = is_used.any() and roof_m.any()  # whose tops may count from the sea too
    is_aloft = (
        np.median((height_m - roof_m)[is_used]) > ALOFT_M if is_over_roofs else _cannot_be_heights(rows, settings)
    )
    if settings.altitude != "above-ground" and not is_ground_known and is_aloft:
        rows.table.fault(
            "the altitudes lie far above the roofs, as if from sea level, but the ground is not "
            'known. Name input.terrain, give height_m above the ground, or set input.altitude = "above-ground"'
        )
    elif settings.altitude != "above-ground":
        for row in np.flatnonzero(is_used & (height_m - roof_m > TALLEST_MAST_M)):
            rows.table.fault(
                f"the altitude would make a mast of over {TALLEST_MAST_M:g} m. Give the row its height_m instead",
                f"{rows.table.place(row)}: {height_m[row]:.0f} m",
            )
    return np.maximum(height_m, 0)


def _is_from_sea(rows: SiteRows, footing: Footing, is_used: Bools, settings: InputSettings) -> bool:
    """People call both things altitude. Unless told, count from the sea only if that buries no more antennas."""
    if settings.altitude != "above-ground" and not footing.is_ground_known:
        rows.table.doubt(
            "the ground is not known, so altitudes were taken as heights above it. If they count from the "
            'sea, name input.terrain or give ground_m; if not, set input.altitude = "above-ground"'
        )
    if settings.altitude != "auto" or not footing.is_ground_known or not footing.ground_m.any():
        return settings.altitude == "above-sea"
    if _header_says_sea(rows):
        return True
    buried = [np.mean((rows.altitude_m - base < footing.roof_m - 1)[is_used]) for base in (footing.ground_m, 0)]
    altitude_m, off_ground_m = rows.altitude_m[is_used], (rows.altitude_m - footing.ground_m)[is_used]
    follows_ground = np.median(altitude_m) > ALOFT_M and np.median(off_ground_m) > -SURVEY_ERROR_M
    from_sea = bool(buried[0] <= buried[1] + 0.2 or follows_ground)
    reading = "sea level" if from_sea else "the ground"
    rows.table.doubt(f"altitudes were taken as above {reading}. Say which in input.altitude")
    return from_sea


def _check_clearance(rows: SiteRows, height_m: Floats, roof_m: Floats) -> None:
    for row in np.flatnonzero(height_m < roof_m - 0.01):
        rows.table.doubt(
            "antennas inside a building or under the surface may have no clear path. "
            "Heights count from the ground: raise them, or leave them blank to stand on the roof",
            f"{rows.table.place(row)}: {height_m[row]:.1f} m under a top at {roof_m[row]:.1f} m",
        )
    is_aloft = (height_m - roof_m > ALOFT_M) & (roof_m.any() | (height_m > 2 * ALOFT_M))
    message = f"antennas over {ALOFT_M:g} m above what they stand on. Check that heights are metres above the ground"
    rows.table.doubt_rows(is_aloft, message)
