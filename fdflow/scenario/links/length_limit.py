"""The length limit of a scenario that states none.

With a catalogue it is the reach of the best radio or sector, or less in a city where that would give too many pairs.
The paper's model has its default. Sites that the limit would strand get a few longer links, so one remote farm does not
lengthen every link of a city.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.paths import pair_keys
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.model import LinkTable, Scenario, antenna_positions_m, frequencies_ghz
from fdflow.scenario.settings.keys import LinkSettings, Settings
from fdflow.scenario.terrain.sight import Sight

_ROUND_LENGTHS_M = np.outer(10.0 ** np.arange(1, 5), np.arange(10, 100)).ravel()  # from 100 m, with two digits
_PAIRS_IN_A_TOWN = 50_000  # every pair of 316 sites
_PAIRS_PER_SITE = 50  # in a larger city, so the mean site has 100 neighbours
_SAMPLED_SITES = 2000
_ROOTS, _SERVED, _ANY = 2, 4, 4  # a stranded site gets links to the nearest so many of each kind
_MOST_PATHS_TRIED = 1_000_000  # in one search for those, by all stranded sites together
_FIRST_TRIED = 16


def is_length_stated(settings: Settings) -> bool:
    return "max_length_m" in settings.links.model_fields_set


def with_unstated_length(scenario: Scenario) -> Scenario:
    """A scenario that was stored has every key stated. This lets its limit follow the next overrides again."""
    return _with_limit(scenario, scenario.settings.links.max_length_m)


def with_length_limit(scenario: Scenario) -> Scenario:
    """The limit becomes a number, but still counts as unstated."""
    if is_length_stated(scenario.settings):
        return scenario
    xyz_m, reaches_m = antenna_positions_m(scenario.sites), _reaches_m(scenario)
    limit_m, longest_m = LinkSettings().max_length_m, max(reaches_m.values())
    if scenario.catalogue is not None:
        covering_m = _ROUND_LENGTHS_M[np.searchsorted(_ROUND_LENGTHS_M, longest_m)]
        limit_m = float(min(covering_m, _affordable_m(xyz_m)))
    scenario = _with_limit(scenario, limit_m)
    if scenario.allowed is not None or limit_m >= min(longest_m, math.hypot(*np.ptp(xyz_m, axis=0))):
        return replace(scenario, long_links=LinkTable())
    return replace(scenario, long_links=_LongLinks(scenario, reaches_m).find())


def long_pairs(scenario: Scenario, frequency_ghz: float) -> Ints:
    """(2, pair) the ends of the long links that are clear at this frequency, the lower first."""
    table = scenario.long_links
    is_clear = (table.senders < table.receivers) & (table.values <= frequency_ghz)
    return np.stack([table.senders[is_clear], table.receivers[is_clear]])


def _with_limit(scenario: Scenario, limit_m: float) -> Scenario:
    links = scenario.settings.links
    links = links.model_construct(links.model_fields_set - {"max_length_m"}, **dict(links) | {"max_length_m": limit_m})
    return replace(scenario, settings=scenario.settings.model_copy(update={"links": links}))


def _reaches_m(scenario: Scenario) -> dict[float, float]:
    """By rising frequency. The paper's radios have some rate at any length."""
    if (catalogue := scenario.catalogue) is None:
        return dict.fromkeys(frequencies_ghz(scenario), math.inf)
    reaches_m = dict.fromkeys(frequencies_ghz(scenario), 0.0)
    for product in catalogue.band_products:
        frequency_ghz = catalogue.band_of(product).frequency_ghz
        # A reach is known to half a per cent.
        reaches_m[frequency_ghz] = max(reaches_m[frequency_ghz], 1.01 * reach_m(scenario, catalogue, product))
    return reaches_m


def _affordable_m(xyz_m: Floats) -> float:
    """The longest limit within which there are no more pairs than a plan can weigh."""
    n_sites, sample_m = len(xyz_m), xyz_m[:: math.ceil(len(xyz_m) / _SAMPLED_SITES)]
    n_neighbours = KDTree(sample_m).count_neighbors(KDTree(xyz_m), _ROUND_LENGTHS_M) / len(sample_m) - 1
    fits = n_neighbours * n_sites / 2 <= max(_PAIRS_IN_A_TOWN, _PAIRS_PER_SITE * n_sites)
    return float(_ROUND_LENGTHS_M[fits].max(initial=_ROUND_LENGTHS_M[0]))


class _LongLinks:
    """Pairs of sites are held as their `pair_keys`."""

    def __init__(self, scenario: Scenario, reaches_m: dict[float, float]) -> None:
        self._scenario, self._reaches_m = scenario, reaches_m
        self._xyz_m, self._sight = antenna_positions_m(scenario.sites), Sight.over_roofs(scenario)
        self._forbidden = _keys(scenario.forbidden)

    def find(self) -> LinkTable:
        """Adds links for the sites that are short of them, until that opens no more."""
        scenario, limit_m = self._scenario, self._scenario.settings.links.max_length_m
        sites, rules = scenario.sites, scenario.settings.rules
        is_root = sites.is_root if sites.is_root.any() else sites.may_be_root  # a radio may cost less than fibre
        near = pair_keys(*KDTree(self._xyz_m).query_pairs(limit_m, output_type="ndarray").T)
        listed = np.union1d(_keys(scenario.wired), np.setdiff1d(_keys(scenario.built_or_required), self._forbidden))
        usual = links = np.union1d(near[np.isfinite(self._lowest_ghz(near))], listed)
        hops, most_hops = self._hops(links, is_root), rules.max_hops or len(is_root)
        n_links = np.bincount(_ends(links).ravel(), minlength=len(is_root))
        is_short = ~is_root & ((hops > most_hops) | (n_links < (2 if rules.survive else 1)))
        while is_short.any():
            kinds = (is_root, _ROOTS), (hops < most_hops, _SERVED), (np.ones_like(is_root), _ANY)
            found = np.concatenate([self._nearest_links(is_short, *kind) for kind in kinds])
            links, was_short, n_before = np.union1d(links, found), is_short, len(links)
            hops = self._hops(links, is_root)
            # A site that sees only others at the hop limit needs those to have a shorter way.
            is_short, ends = hops > most_hops, _ends(links)
            is_short[ends[:, is_short[ends].any(axis=0)]] = True
            if len(links) == n_before and not (is_short & ~was_short).any():
                break
        return self._table(np.setdiff1d(links, usual))

    def _hops(self, links: Ints, is_root: Bools) -> Floats:
        graph = coo_array((np.ones(len(links)), _ends(links)), shape=(len(is_root),) * 2)
        return np.asarray(dijkstra(graph, directed=False, indices=np.flatnonzero(is_root), min_only=True))

    def _nearest_links(self, is_short: Bools, is_target: Bools, n_wanted: int) -> Ints:
        """The shortest possible links to targets, for each site that is short. It looks ever further to find them."""
        sites, targets = np.flatnonzero(is_short), np.flatnonzero(is_target)
        tree, found = KDTree(self._xyz_m[targets]), [np.zeros(0, np.int64)]
        n_lacking, n_tried = np.full(len(sites), n_wanted), 0
        while len(sites) and n_tried < len(targets) and n_tried * len(sites) < _MOST_PATHS_TRIED:
            ranks = np.arange(n_tried, min(max(2 * n_tried, _FIRST_TRIED), len(targets)))
            others = targets[tree.query(self._xyz_m[sites], k=ranks + 1)[1]]
            keys = pair_keys(sites.repeat(len(ranks)), others.ravel()).reshape(others.shape)
            is_possible = np.isfinite(self._lowest_ghz(keys.ravel())).reshape(keys.shape)
            found.append(keys[is_possible & (is_possible.cumsum(axis=1) <= n_lacking[:, None])])
            n_lacking -= is_possible.sum(axis=1)
            sites, n_lacking, n_tried = sites[n_lacking > 0], n_lacking[n_lacking > 0], n_tried + len(ranks)
        return np.concatenate(found)

    def _lowest_ghz(self, keys: Ints) -> Floats:
        """At which each pair is clear and within a radio's reach; infinite if at none, or if it is forbidden."""
        first, second = _ends(keys)
        length_m = np.linalg.norm(self._xyz_m[first] - self._xyz_m[second], axis=1)
        lowest_ghz, is_open = np.full(len(keys), np.inf), (first != second) & ~np.isin(keys, self._forbidden)
        for frequency_ghz, longest_m in reversed(self._reaches_m.items()):
            tried = np.flatnonzero(is_open & (length_m <= longest_m))
            if (paths := self._scenario.paths) is None:
                sight = replace(self._sight, frequency_ghz=frequency_ghz)
                is_clear = sight.is_clear(self._xyz_m[first[tried]], self._xyz_m[second[tried]])
                is_open[tried] = is_clear  # a lower frequency needs still more clearance
            else:
                paths = paths.at_frequency(frequency_ghz)
                is_clear = np.isin(keys[tried], paths.pair_keys()[paths.bounces == 0])
            lowest_ghz[tried[is_clear]] = frequency_ghz
        return lowest_ghz

    def _table(self, keys: Ints) -> LinkTable:
        first, second = _ends(keys)
        return LinkTable(np.append(first, second), np.append(second, first), np.tile(self._lowest_ghz(keys), 2))


def _keys(table: LinkTable) -> Ints:
    return pair_keys(table.senders, table.receivers)


def _ends(keys: Ints) -> Ints:
    return np.stack(np.divmod(keys, 1 << 32))
