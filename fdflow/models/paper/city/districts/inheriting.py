"""Taking an earlier run's plan into a city that has changed since, in time that grows with its links alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.discards import discard
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.districts.joining import at_fault, join, with_all
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.merging import split_into_branches
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.state import Change, CityState
from fdflow.models.paper.network import Network
from fdflow.models.paper.power import TARGET_MARGIN
from fdflow.models.paper.verifier import find_violations, radio_mbps


def inherit(city: City, graph: LinkGraph, earlier: CityState) -> CityState:
    """The earlier plan as it is, if it holds in this city; or else those of its branches that can be made to."""
    if not find_violations(city, earlier.allocation):
        return _with_lowest_targets(city, earlier)
    quiet, branches = _Quiet(**city.network_fields()), list(split_into_branches(graph, _as_change(city, earlier)))
    branches.sort(key=lambda branch: (not city.is_pinned[branch.links].any(), -len(branch.sites)))
    lawful = _within_the_rules(quiet, branches)
    discard(
        "branch", "the earlier run's, since it breaks a rule even without interference", len(branches) - len(lawful)
    )
    return join(city, CityState.empty(city), lawful, are_inherited=True)


def _with_lowest_targets(city: City, earlier: CityState) -> CityState:
    """Power control aims above its targets, so taking what it reached for new ones would raise them with each run."""
    now = earlier.allocation
    reached = CityState.of(city, now).target
    lower = np.minimum(earlier.target, reached)
    suffices = radio_mbps(city, TARGET_MARGIN * lower).sum(axis=1) + city.wired_mbps[now.links] >= now.load_mbps
    return CityState(now, np.where(suffices[:, None], lower, reached))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Quiet(Network):
    """A city without interference. It is quick to verify, and what fails here fails in the city too."""

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return np.zeros((len(victims), len(sources), 1))

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        return np.zeros((len(cells), len(sources), 1))

    def blocks(self, receivers: Ints, senders: Ints) -> Iterator[tuple[slice | Ints, slice | Ints]]:
        return iter(())

    def with_least_powers(self, state: CityState) -> Allocation:
        links, is_on = state.allocation.links, state.target > 0
        needed_w = TARGET_MARGIN * state.target * self.noise_w[links]
        return replace(state.allocation, power_w=needed_w / np.where(is_on, self.desired_gain[links], 1.0))


def _as_change(city: City, earlier: CityState) -> Change:
    """Its powers stay, as power control's first guess. A link that has lost its radio path has no target."""
    now, sites = earlier.allocation, np.flatnonzero(~city.is_root)
    target = earlier.target * (city.desired_gain[now.links] * city.link_power_w[now.links, None] > 0)
    is_linked = np.isin(sites, [city.link_from[now.links], city.link_to[now.links]])
    served = now.served[sites] & (is_linked | ~city.has_demand[sites])
    return Change(sites, served, now.links, target, now.uplink_mbps, now.downlink_mbps, now.power_w)


def _within_the_rules(quiet: _Quiet, branches: Sequence[Change]) -> list[Change]:
    """Branches that share a root are added in turns, so that it keeps as many as its fibre and its rules allow."""
    kept: list[Change] = []
    for turn in _turns(quiet, branches):
        now = quiet.with_least_powers(with_all(quiet, CityState.empty(quiet), [*kept, *turn]))
        is_failing = np.zeros(quiet.n_links, bool)
        is_failing[now.links] = at_fault(quiet, now.links, find_violations(quiet, now))
        kept += [branch for branch in turn if not is_failing[branch.links].any()]
    return kept


def _turns(city: Network, branches: Sequence[Change]) -> list[list[Change]]:
    """Each branch has the first turn in which no other is at any of its roots."""
    turns: list[tuple[list[Change], set[int]]] = []
    for branch in branches:
        ends = np.concatenate([city.link_from[branch.links], city.link_to[branch.links]])
        roots = set(ends[city.is_root[ends]].tolist())
        if not (turn := next((turn for turn in turns if roots.isdisjoint(turn[1])), None)):
            turns.append(turn := ([], set()))
        turn[0].append(branch)
        turn[1].update(roots)
    return [members for members, _ in turns]
