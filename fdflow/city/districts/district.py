"""One district with its halo as a small city, whose windows are searched one after another and taken in at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.budget import Budget
from fdflow.city.districts.exposure import Echo, Exposure
from fdflow.city.models.interface import Model
from fdflow.city.parts.atlas import Atlas, pinned_between_roots, with_roots
from fdflow.city.parts.merging import overloads_neighbours, replace_rows
from fdflow.city.parts.state import Change, State, as_change, missing_pinned
from fdflow.city.parts.window import Window, cut_window, rows_at
from fdflow.discards import discard
from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Ints
from fdflow.model.problem import Problem
from fdflow.radio.city import City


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
class Terms:
    """For a window's search."""

    n_paid: int
    caution: float = 1.0  # scales the margins
    least_gain: float = 0.0  # in links, for a change that serves no more sites
    repairs: bool = True  # whether the margins stay, even if the present links then cannot
    tries_all: bool = False


class District:
    """Sites and links are numbered within the district and its halo, except in what `changes` gives."""

    def __init__(
        self, model: Model, whole: City, exposure: Exposure, state: State, members: Ints, heard: Ints, has_strays: bool
    ) -> None:
        """`members` are whole branches of the state, and `heard` has them, their roots and the halo."""
        is_member, is_heard = np.zeros((2, whole.n_sites), bool)
        is_member[members] = is_heard[heard] = True
        now, may_end = state.allocation, is_member | whole.is_root
        rows = np.flatnonzero(is_heard[whole.link_from[now.links]] | is_heard[whole.link_to[now.links]])
        own = np.flatnonzero(is_member[whole.link_from] | is_member[whole.link_to])
        own = own[may_end[whole.link_from[own]] & may_end[whole.link_to[own]]]
        strays = np.setdiff1d(pinned_between_roots(whole), now.links) if has_strays else own[:0]
        self._links = np.unique(np.concatenate([own, strays, now.links[rows]]))
        self.sites = with_roots(whole, heard, self._links)
        self.city, self._exposure = whole.part(self.sites, self._links), exposure.among(self.sites)
        self.atlas, self._model = Atlas(self.city, may_end[self.sites]), model
        self.is_member, self._strays = is_member[self.sites], np.searchsorted(self._links, strays)
        taken = state.rows(rows)
        links, served = np.searchsorted(self._links, now.links[rows]), now.served[self.sites]
        self.state = self._first = State(replace(taken.allocation, links=links, served=served), taken.target)
        self._is_changed = np.zeros(len(self.sites), bool)

    @property
    def to_repair(self) -> Ints:
        off_air = missing_pinned(self.city, self.state.allocation)
        is_short = ~self.state.allocation.served
        is_short[self.city.link_from[off_air]] = is_short[self.city.link_to[off_air]] = True
        return np.flatnonzero(is_short & self.is_member)

    @property
    def lacks_strays(self) -> bool:
        return not np.isin(self._strays, self.state.allocation.links).all()

    def cut_out(self, members: Ints) -> tuple[Problem, Allocation, Ints, Ints]:
        """Whole branches as a problem of their own, with their links now, and its sites and links in the city."""
        now = self.state.rows(rows_at(self.city, self.state, members)).allocation
        links = self.atlas.links_for(members, now.links)
        sites = with_roots(self.city, members, links)
        own = replace(now, links=np.searchsorted(links, now.links), served=now.served[sites])
        return self._model.cut(self.city, sites, links), own, self.sites[sites], self._links[links]

    def search(self, members: Ints, terms: Terms, seed: list[int], budget: Budget) -> None:
        """One window of whole branches. It also takes on the pinned links between roots that are off the air."""
        links = self.state.allocation.links
        offered = np.union1d(self.atlas.links_for(members, links), np.setdiff1d(self._strays, links))
        if len(offered) == 0:
            return
        window = cut_window(self.city, self.state, members, offered, terms.n_paid, PARAMS.limit_share)
        problem, start = self._with_margins(window, self._exposure.echo(self.city, window), terms)
        found = self._model.solve_window(problem, start, seed, budget, tries_all=terms.tries_all)
        if found is None or not self._is_better(window, problem, start, found, terms.least_gain):
            discard("window", "its search found nothing better")
            return
        change = as_change(State.of(problem, found), window.sites, window.links, problem.is_root)
        after = replace_rows(self.state, window, change, window.allocate(change) or found)
        if overloads_neighbours(self.city, self.state, after):
            discard("window", "its neighbours would need more power than they have")
            return
        self.state, self._is_changed[members] = after, True

    def changes(self) -> Iterator[Change]:
        """In the whole city's positions, and split so that any can be taken without the others."""
        city, now = self.city, self.state.allocation
        group = self.atlas.branches(np.union1d(self._first.allocation.links, now.links))
        senders, receivers = city.link_from[now.links], city.link_to[now.links]
        group_of_row = np.where(city.is_root[senders], group[receivers], group[senders])
        group_of_row[np.isin(now.links, self._strays)] = -1
        for label in [*np.unique(group[self._is_changed]), *[-1] * int((group_of_row < 0).any())]:
            sites, own = np.flatnonzero(group == label), self.state.rows(np.flatnonzero(group_of_row == label))
            rows = own.allocation
            by_link = self._links[rows.links], own.target, rows.uplink_mbps, rows.downlink_mbps, rows.power_w
            yield Change(self.sites[sites], now.served[sites], *by_link)

    def _with_margins(self, window: Window, echo: Echo, terms: Terms) -> tuple[Problem, Allocation | None]:
        """The problem to search, and what the window holds now if that holds there. Built links were seen to work."""
        keeps_margins = terms.repairs and not window.problem.is_built.any()
        for caution in terms.caution * PARAMS.easing ** np.arange(1 if keeps_margins else PARAMS.most_easings):
            problem = echo.added_to(window.problem, 1 + caution * PARAMS.near_excess, caution * PARAMS.echo_factor)
            start = replace(window, problem=problem).present(self.state)
            if start is not None and all(fault.rule == "pinned" for fault in self._model.violations(problem, start)):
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
        return self._model.window_price(problem, found) + least_gain < self._model.window_price(problem, start)
