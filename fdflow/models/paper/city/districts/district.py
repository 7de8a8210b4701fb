"""One district with its halo as a small city, whose windows are searched one after another and taken in at once."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.districts.exposure import Exposure
from fdflow.models.paper.city.link_graph import LinkGraph, pinned_between_roots, with_roots
from fdflow.models.paper.city.merging import holds_but_for_pins, overloads_neighbours, replace_rows
from fdflow.models.paper.city.methods import Surroundings, search_cluster, solve_window, window_price
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.state import Change, CityState, as_change, missing_pinned
from fdflow.models.paper.city.window import Window, cut_window
from fdflow.models.paper.files.iterations import cluster_groups
from fdflow.models.paper.history import best_among_neighbours
from fdflow.models.paper.network import Problem, cut_problem
from fdflow.models.paper.verifier import cost_breakdown


@dataclass(frozen=True)
class CautionParams:
    """A window plans for more than it hears, since its neighbours pass interference on, and will change too."""

    limit_share: float = 0.9  # of each power limit
    near_excess: float = 0.3  # the share that is added to the interference that it hears
    echo_factor: float = 1.3  # on what comes back from the distant city
    easing: float = 0.8  # both shrink in such steps until what a window holds now is a possible start
    most_easings: int = 8


PARAMS = CautionParams()


@dataclass(frozen=True)
class SearchTerms:
    """For a window's search."""

    n_paid: int
    caution: float = 1.0  # scales the margins
    least_gain: float = 0.0  # in links, for a change that serves no more sites
    repairs: bool = True  # whether the margins stay, even if the present links then cannot
    tries_all: bool = False
    trusts_built: bool = True  # built links were seen to work together, so among them a repair needs no margins
    is_brief: bool = False


class District:
    """Sites and links are numbered within the district and its halo, except in what `changes` gives."""

    def __init__(
        self, whole: City, exposure: Exposure, state: CityState, members: Ints, heard: Ints, is_first: bool
    ) -> None:
        """`members` are whole branches of the state, and `heard` has them, their roots and the halo.

        The first district also takes on the pinned links between roots, which belong to no branch.
        """
        is_member, is_heard = np.zeros((2, whole.n_sites), bool)
        is_member[members] = is_heard[heard] = True
        now, may_end = state.allocation, is_member | whole.is_root
        rows = np.flatnonzero(is_heard[whole.link_from[now.links]] | is_heard[whole.link_to[now.links]])
        own = np.flatnonzero(is_member[whole.link_from] | is_member[whole.link_to])
        own = own[may_end[whole.link_from[own]] & may_end[whole.link_to[own]]]
        root_pins = np.setdiff1d(pinned_between_roots(whole), now.links) if is_first else own[:0]
        self._links = np.unique(np.concatenate([own, root_pins, now.links[rows]]))
        self.sites = with_roots(whole, heard, self._links)
        self.city, self._exposure = whole.part(self.sites, self._links), exposure.among(self.sites)
        self.graph = LinkGraph(self.city, may_end[self.sites])
        self.is_member, self._root_pins = is_member[self.sites], np.searchsorted(self._links, root_pins)
        taken = state.rows(rows)
        links, served = np.searchsorted(self._links, now.links[rows]), now.served[self.sites]
        self.state = self._first = CityState(replace(taken.allocation, links=links, served=served), taken.target)
        self._is_changed = np.zeros(len(self.sites), bool)

    @property
    def to_repair(self) -> Ints:
        off_air = missing_pinned(self.city, self.state.allocation)
        is_short = ~self.state.allocation.served
        is_short[self.city.link_from[off_air]] = is_short[self.city.link_to[off_air]] = True
        return np.flatnonzero(is_short & self.is_member)

    @property
    def lacks_root_pins(self) -> bool:
        return not np.isin(self._root_pins, self.state.allocation.links).all()

    def plan_cluster(self, members: Ints, terms: SearchTerms, seed: list[int], budget: Budget) -> dict[str, xr.Dataset]:
        """For sites without links. Gives what is stored: the cluster alone, on which each of its steps holds too."""
        started_at, window = time.time(), self._cut(members, terms)
        problem, _ = self._with_margins(window, terms)
        around = Surroundings(terms.n_paid, 1.0, is_window=True, is_brief=terms.is_brief)
        steps = search_cluster(problem, around, seed, budget)
        if best := best_among_neighbours(problem, steps):
            self._take(members, window, problem, best.allocation)
        else:
            discard("plan", "a cluster's, since none of its iterates holds")
        alone = cut_problem(self.city, window.sites, window.links)
        steps = [replace(step, cost=cost_breakdown(alone, step.allocation).total) for step in steps]
        return cluster_groups(alone, self.sites[window.sites], self._links[window.links], steps, started_at)

    def search(self, members: Ints, terms: SearchTerms, seed: list[int], budget: Budget) -> None:
        """One window of whole branches."""
        window = self._cut(members, terms)
        problem, start = self._with_margins(window, terms)
        found = solve_window(problem, start, seed, budget, tries_all=terms.tries_all, is_brief=terms.is_brief)
        if found is not None and self._is_better(window, problem, start, found, terms.least_gain):
            self._take(members, window, problem, found)
        else:
            discard("window", "its search found nothing better")

    def changes(self) -> Iterator[Change]:
        """In the whole city's positions, and split so that any can be taken without the others."""
        city, now = self.city, self.state.allocation
        group = self.graph.branches(np.union1d(self._first.allocation.links, now.links))
        senders, receivers = city.link_from[now.links], city.link_to[now.links]
        group_of_row = np.where(city.is_root[senders], group[receivers], group[senders])
        group_of_row[np.isin(now.links, self._root_pins)] = -1
        for label in [*np.unique(group[self._is_changed]), *[-1] * int((group_of_row < 0).any())]:
            sites, own = np.flatnonzero(group == label), self.state.rows(np.flatnonzero(group_of_row == label))
            rows = own.allocation
            by_link = self._links[rows.links], own.target, rows.uplink_mbps, rows.downlink_mbps, rows.power_w
            yield Change(self.sites[sites], now.served[sites], *by_link)

    def _cut(self, members: Ints, terms: SearchTerms) -> Window:
        """It also takes on the pinned links between roots that are off the air."""
        links = self.state.allocation.links
        offered = np.union1d(self.graph.links_for(members, links), np.setdiff1d(self._root_pins, links))
        return cut_window(self.city, self.state, members, offered, terms.n_paid, PARAMS.limit_share)

    def _take(self, members: Ints, window: Window, problem: Problem, found: Allocation) -> None:
        change = as_change(CityState.of(problem, found), window.sites, window.links, problem.is_root)
        after = replace_rows(self.state, window, change, window.allocate(change) or found)
        if overloads_neighbours(self.city, self.state, after):
            discard("window", "its neighbours would need more power than they have")
        else:
            self.state, self._is_changed[members] = after, True

    def _with_margins(self, window: Window, terms: SearchTerms) -> tuple[Problem, Allocation | None]:
        """The problem to search, and what the window holds now if that holds there."""
        echo, plain = self._exposure.echo(self.city, window), window.problem
        cautions = terms.caution * PARAMS.easing ** np.arange(PARAMS.most_easings)
        if terms.repairs:
            is_mostly_built = 2 * plain.is_built.sum() > (~plain.is_root).sum()
            cautions = cautions[:1] * (not (terms.trusts_built and is_mostly_built))
        for caution in cautions:
            problem = echo.added_to(window.problem, 1 + caution * PARAMS.near_excess, caution * PARAMS.echo_factor)
            start = replace(window, problem=problem).present(self.state)
            if start is not None and holds_but_for_pins(problem, start):
                return problem, start
        return problem, None

    def _is_better(
        self, window: Window, problem: Problem, start: Allocation | None, found: Allocation, least_gain: float
    ) -> bool:
        n_unserved = int((~self.state.allocation.served[window.sites]).sum())
        is_on_air = np.isin(window.links, self.state.allocation.links)
        if found.n_unserved < n_unserved or (problem.is_pinned & ~is_on_air).any():
            return True
        if start is None or found.n_unserved > n_unserved:
            return False
        return window_price(problem, found) + least_gain < window_price(problem, start)
