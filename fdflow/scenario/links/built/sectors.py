"""Which ends of built links share a sector, and where each sector is aimed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.scenario.links.built.hops import End, Hop, Source
from fdflow.scenario.products import Sector

MOST_TILT_DEG = 30
_ALONG_LINK_DEG = 1.0


class Sight(NamedTuple):
    """From one end of a link to the other."""

    azimuth_deg: float  # from true north
    elevation_deg: float


def sights_of(hops: Sequence[Hop], xyz_m: Floats, grid_north_deg: Floats) -> dict[End, Sight]:
    sights = {}
    for near, far in (ends for hop in hops for ends in (hop.ends, hop.ends[::-1])):
        east_m, north_m, up_m = xyz_m[far.site] - xyz_m[near.site]
        azimuth_deg, elevation_deg = np.degrees(np.arctan2([east_m, up_m], [north_m, np.hypot(east_m, north_m)]))
        sights[near] = Sight((azimuth_deg + grid_north_deg[near.site]) % 360, elevation_deg)
    return sights


def turn_deg(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


def covering_arc(azimuths_deg: Sequence[float]) -> tuple[float, float]:
    """The start and the width of the narrowest arc that holds them all, clockwise."""
    rising = np.sort(np.mod(azimuths_deg, 360))
    gaps = np.diff(rising, prepend=rising[-1] - 360)
    return float(rising[gaps.argmax()]), float(360 - gaps.max())


def group_sectors(sights: Mapping[End, Sight], source: Source) -> list[list[End]]:
    """The ends of each sector. Those that name none share one as far as their settings and its width allow."""
    ends = [end for end in sights if source.is_sector(end.product)]
    _forget_aims_of_links(ends, sights)
    named: dict[tuple[int, str], list[End]] = defaultdict(list)
    unnamed: dict[tuple[int, int], list[End]] = defaultdict(list)
    for end in ends:
        if name := end.first("sector", ""):
            named[end.node, name].append(end)
        else:
            unnamed[end.node, end.product].append(end)
    guessed = [sector for own in unnamed.values() for sector in _guess_sectors(own, sights, source)]
    for sector in guessed:
        source.doubt(
            "links that name no sector were given as few as their settings and bearings allow. Add a column sector",
            f"{len(sector)} at {source.names.ids[sector[0].node]!r:.60}",
        )
    return [*named.values(), *guessed]


def _forget_aims_of_links(ends: list[End], sights: Mapping[End, Sight]) -> None:
    """A column "azimuth" may have the bearing of each link, as an export's does, and a column "tilt" likewise."""
    for quantity, axis in (("own_azimuth", 0), ("own_tilt", 1)):
        stating = [end for end in ends if end.said[quantity]]
        differs = len({(end.site, end.first(quantity)) for end in stating}) > len({end.site for end in stating})
        if differs and all(turn_deg(end.first(quantity), sights[end][axis]) < _ALONG_LINK_DEG for end in stating):
            for end in stating:
                del end.said[quantity]


def _guess_sectors(ends: list[End], sights: Mapping[End, Sight], source: Source) -> list[list[End]]:
    product = source.catalogue.products[ends[0].product]
    assert isinstance(product, Sector)

    def settings(end: End) -> list[object]:
        return [end.first("azimuth", end.first("own_azimuth", None)), end.first("tuned", None)]

    def takes(sector: list[End], end: End) -> bool:
        (azimuth_deg, _), (own_deg, _) = pair = settings(sector[0]), settings(end)
        if any(None not in values and values[0] != values[1] for values in zip(*pair, strict=True)):
            return False
        if isinstance(azimuth_deg, float):
            return own_deg is not None or turn_deg(azimuth_deg, sights[end].azimuth_deg) <= product.width_deg / 2
        arc_deg = covering_arc([sights[each].azimuth_deg for each in (*sector, end)])[1]
        return len(sector) < product.max_links and arc_deg <= product.width_deg - 1  # its aim is rounded

    start_deg, _ = covering_arc([sights[end].azimuth_deg for end in ends])
    sectors: list[list[End]] = []
    for end in sorted(
        ends, key=lambda end: ([each is None for each in settings(end)], (sights[end][0] - start_deg) % 360)
    ):
        if sector := next((sector for sector in sectors if takes(sector, end)), None):
            sector.append(end)
        else:
            sectors.append([end])
    return sectors


def middle_aim(ends: Sequence[End], sights: Mapping[End, Sight]) -> Sight:
    start_deg, width_deg = covering_arc([sights[end].azimuth_deg for end in ends])
    tilt_deg = np.median([sights[end].elevation_deg for end in ends]).clip(-MOST_TILT_DEG, MOST_TILT_DEG)
    return Sight(start_deg + width_deg / 2, float(tilt_deg))
