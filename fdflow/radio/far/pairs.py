"""Which pairs of sites lie in the near field, and where each has its place in one flat list.

Sites are ranked by strips that run west to east. The later sites within reach of one are then a few ranges of ranks,
one for each strip, so the list needs no index for each pair. It is cut into blocks of neighbouring sites.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints, joined_ranges
from fdflow.core.tiling import members_of, split_evenly
from fdflow.physics.kernel import kernel
from fdflow.physics.paths import pair_keys
from fdflow.scenario.model import Scenario, Sites

# Stored blocks depend on these.
_STRIPS_IN_REACH = 8
_SITES_PER_BLOCK = 512
_SOURCES_PER_TILE = 128


@dataclass(frozen=True)
class NearFieldParams:
    most_whole_sites: int = 1500  # a city up to this size has no near field: each process holds every pair
    near_sites: int = 2000  # in the near field of the mean site, or more while the city has no more pairs than
    cheap_pairs: float = 12.5e6
    # Or than this, where the bound is loose: no building tightens it, or sectors' wide beams gather it.
    loosely_bounded_pairs: float = 72e6
    sampled_sites: int = 500


PARAMS = NearFieldParams()


def choose_near_field_m(scenario: Scenario) -> float | None:
    """None where every pair is held. A near field reaches at least as far as a candidate link."""
    sites, settings = scenario.sites, scenario.settings
    radius_m = settings.propagation.near_field_m
    is_small = radius_m is None and len(sites.ids) <= PARAMS.most_whole_sites
    if is_small or scenario.paths is not None:
        return None
    xy_m = np.column_stack([sites.x_m, sites.y_m])
    whole_m = math.ceil(span_m(xy_m)) + 1.0
    if radius_m is None:
        has_skyline = scenario.buildings is not None and settings.propagation.obstructed == "knife-edge"
        has_sectors = scenario.catalogue is not None and bool(scenario.catalogue.sectors)
        n_pairs = PARAMS.cheap_pairs if has_skyline and not has_sectors else PARAMS.loosely_bounded_pairs
        n_near, radii_m = max(PARAMS.near_sites, 2 * n_pairs / len(xy_m)), np.geomspace(1.0, whole_m, 400)
        radius_m = math.ceil(np.append(radii_m[sites_within(sites, radii_m) > n_near], whole_m)[0])
    return float(min(whole_m, max(radius_m, settings.links.max_length_m)))


def sites_within(sites: Sites, radii_m: Floats) -> Floats:
    """How many lie within each radius of the mean site, from a sample."""
    xy_m = np.column_stack([sites.x_m, sites.y_m])
    sample = xy_m[:: max(1, len(xy_m) // PARAMS.sampled_sites)]
    return np.asarray(KDTree(sample).count_neighbors(KDTree(xy_m), radii_m) / len(sample))


def named_far_pairs(scenario: Scenario, radius_m: float) -> Ints:
    """(2, pair) the ends of links that a table names and that are longer than the radius, the lower first."""
    tables = filter(None, (scenario.allowed, scenario.built_or_required, scenario.wired, scenario.long_links))
    keys = np.unique(np.concatenate([pair_keys(table.senders, table.receivers) for table in tables]))
    first, second = ends = np.stack(np.divmod(keys, 1 << 32))
    return np.asarray(ends[:, ~_are_near(scenario.sites.x_m, scenario.sites.y_m, first, second, radius_m)])


def near_field_key(scenario: Scenario, radius_m: float) -> str:
    """Equal for two scenarios of one geometry that have the same blocks."""
    digest, models = hashlib.sha256(named_far_pairs(scenario, radius_m).tobytes()), scenario.settings.propagation
    if models.reflections:  # which of them are faint, and how faint
        longest_m = min(scenario.settings.links.max_length_m, radius_m)
        digest.update(repr((longest_m, models.line_of_sight, models.gas)).encode())
        digest.update(named_far_pairs(scenario, longest_m).tobytes() + scenario.sites.height_m.tobytes())
    return f"-{radius_m!r}-{digest.hexdigest()}"


def _are_near(x_m: Floats, y_m: Floats, one: Ints, other: Ints, radius_m: float) -> Bools:
    return np.asarray((x_m[one] - x_m[other]) ** 2 + (y_m[one] - y_m[other]) ** 2 <= radius_m**2)


def count_near_blocks(n_sites: int) -> int:
    return math.ceil(n_sites / _SITES_PER_BLOCK)


def span_m(xy_m: Floats) -> float:
    """No two of these places are further apart."""
    return math.hypot(*np.ptp(xy_m[:, :2], axis=0))


class Ranges(NamedTuple):
    rank: Ints  # (site,)
    strip: Ints  # (site,)
    first_rank: Ints  # (site, strips further north)
    first_place: Ints  # (site, strips further north + 1) in the list


class NearPairs:
    """The list also has places for some pairs just beyond the radius, which are not traced."""

    def __init__(self, xy_m: Floats, radius_m: float) -> None:
        self.xy_m, self.radius_m = np.ascontiguousarray(xy_m[:, :2]), radius_m
        self.block_of_site = split_evenly(self.xy_m, count_near_blocks(len(xy_m)))
        self.blocks = members_of(self.block_of_site)
        x_m, y_m = (self.xy_m - self.xy_m.min(axis=0)).T
        reach_m = radius_m + 0.001  # beyond any rounding
        strip_m, width_m = reach_m / _STRIPS_IN_REACH, x_m.max() + 4 * reach_m
        strip = (y_m // strip_m).astype(np.int64)
        key_m = strip * width_m + x_m
        self._by_rank = np.argsort(key_m, kind="stable")
        rank, further = np.argsort(self._by_rank), np.arange(_STRIPS_IN_REACH + 1)
        gap_m = ((strip[:, None] + further) * strip_m - y_m[:, None]).clip(0, reach_m)
        middle_m, half_m = key_m[:, None] + further * width_m, np.sqrt(reach_m**2 - gap_m**2)
        first_rank = np.searchsorted(key_m[self._by_rank], middle_m - half_m)
        first_rank[:, 0] = rank + 1
        counts = np.searchsorted(key_m[self._by_rank], middle_m + half_m, "right") - first_rank
        in_list, totals = np.concatenate(self.blocks), counts.sum(axis=1)
        first_place = np.column_stack([np.zeros(len(rank), np.int64), counts.cumsum(axis=1)])
        first_place[in_list] += (totals[in_list].cumsum() - totals[in_list])[:, None]
        self.ranges, self.n_places = Ranges(rank, strip, first_rank, first_place), int(totals.sum())

    def in_block(self, block: int) -> tuple[Ints, Ints, Ints]:
        """The places of a block's pairs that are within the radius, with the lower and the higher site of each."""
        sites = self.blocks[block]
        first_place = self.ranges.first_place[sites]
        counts = np.diff(first_place, axis=1)
        one = np.repeat(sites, counts.sum(axis=1))
        other = self._by_rank[joined_ranges(self.ranges.first_rank[sites].ravel(), counts.ravel())]
        near = np.flatnonzero(_are_near(self.xy_m[:, 0], self.xy_m[:, 1], one, other, self.radius_m))
        one, other = one[near], other[near]
        return first_place[0, 0] + near, np.minimum(one, other), np.maximum(one, other)

    def around(self, sites: Ints) -> Ints:
        """At least all that are near to any of these, which should lie close together."""
        low_m, high_m = self.xy_m[sites].min(axis=0), self.xy_m[sites].max(axis=0)
        reach_m = self.radius_m + 0.001
        found = np.array(self._tree.query_ball_point((low_m + high_m) / 2, reach_m + span_m(self.xy_m[sites]) / 2))
        outside_m = self.xy_m[found] - self.xy_m[found].clip(low_m, high_m)
        return np.asarray(found[np.hypot(*outside_m.T) <= reach_m])

    def blocks_within(self, sites: Ints, reach_m: float) -> Ints:
        """At least all that have a site within reach of any of these, which should lie close together."""
        low_m, high_m = self._boxes_m
        gap_m = np.maximum(low_m - self.xy_m[sites].max(axis=0), self.xy_m[sites].min(axis=0) - high_m).clip(min=0)
        return np.flatnonzero(np.hypot(*gap_m.T) <= reach_m + 0.001)

    @cached_property
    def source_tiles(self) -> list[Ints]:
        """The sites from which one job traces reflections. They are parts of the blocks, in their order."""
        parts = (split_evenly(self.xy_m[sites], len(self.tiles_of(block))) for block, sites in enumerate(self.blocks))
        return [sites[rows] for sites, part in zip(self.blocks, parts, strict=True) for rows in members_of(part)]

    def tiles_of(self, block: int) -> range:
        """Of the `source_tiles`."""
        return range(self._first_tile[block], self._first_tile[block + 1])

    def look_up(self, values: Floats, one: Ints, other: Ints) -> Floats:
        """`values` follows the list, and the sites broadcast. A pair that has no place gets zero."""
        shape = np.broadcast_shapes(np.shape(one), np.shape(other))
        one, other = (np.broadcast_to(np.asarray(end, np.int64), (1, 1, *shape)[-2:]) for end in (one, other))
        found = np.zeros(one.shape, np.float32)
        _look_up(self.ranges, values, one, other, found)
        return found.reshape(shape)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.xy_m)

    @cached_property
    def _boxes_m(self) -> Floats:
        """(2, block, 2) the south-west and the north-east corners."""
        return np.array([[edge(self.xy_m[sites], axis=0) for sites in self.blocks] for edge in (np.min, np.max)])

    @cached_property
    def _first_tile(self) -> Ints:
        return np.cumsum([0, *(math.ceil(len(sites) / _SOURCES_PER_TILE) for sites in self.blocks)])


@kernel
def _look_up(ranges: Ranges, values: Floats, one: Ints, other: Ints, found: Floats) -> None:
    for row in range(found.shape[0]):
        for column in range(found.shape[1]):
            early, late = one[row, column], other[row, column]
            if ranges.rank[late] < ranges.rank[early]:
                early, late = late, early
            further = ranges.strip[late] - ranges.strip[early]
            if further <= _STRIPS_IN_REACH:
                step = ranges.rank[late] - ranges.first_rank[early, further]
                if 0 <= step < ranges.first_place[early, further + 1] - ranges.first_place[early, further]:
                    found[row, column] = values[ranges.first_place[early, further] + step]
