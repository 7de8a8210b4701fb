"""Waves of windows: which comes next, where its windows lie, and the search of one window."""

import math
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from fdflow.budget import Budget
from fdflow.city.parts.atlas import Atlas, pinned_between_roots
from fdflow.city.parts.state import Change, State, as_change, missing_pinned
from fdflow.city.parts.window import cut_window, far_margin
from fdflow.city.stages.coordination.rounds import Round, Summary, Wave
from fdflow.model.arrays import Ints
from fdflow.model.problem import Problem
from fdflow.radio.city import City
from fdflow.solver.milp.refine import refine
from fdflow.solver.search.portfolio import Search

CROWDING_PRICE = 0.06  # links for each nat
_WINDOW_SITES = (32, 56)
_COVERED_SHARE = 0.6  # of the sites in one wave; the last windows of a full cover would be scraps
_LEAST_WINDOW_EFFORT = 0.4
_USUAL_SITES = 32
_MOST_REPAIRS = 14
_JOB_EFFORT = 3.0  # enough to outweigh what Prefect spends on a task
_FAR_PRICE = 4.0  # links for a radio at full power, for each unit of the far margin above 1
_SHARE = 0.9  # of each power limit; the rest is for what other windows do meanwhile


@dataclass(frozen=True)
class Pace:
    """How long coordination goes on, and how hard it searches."""

    improvements: float  # waves; infinite under a time limit
    effort: float = 1.0


def usual_waves(n_sites: int) -> int:
    """A small city gets more: each link is a larger share of its cost, and a wave is quick."""
    return min(20, max(7, 6000 // n_sites), max(3, 30_000 // n_sites))


def next_wave(
    atlas: Atlas, state: State, summary: Summary, short: Ints, pace: Pace, random: np.random.Generator
) -> tuple[Wave, Ints]:
    """The wave and each site's window. A wave without jobs ends coordination. `short` are the sites to repair."""
    city, failures = atlas.city, summary.failed_repairs
    most_paid = int((~city.is_access).sum())
    # Two tries as the city stands, then one for each further subchannel, and the last with the MILP's help.
    n_paid = min(most_paid, summary.n_paid + max(0, failures - 1))
    last_try = 1 + most_paid - summary.n_paid
    is_short = len(short) > 0 or not summary.holds
    repairs = is_short and failures <= last_try and summary.repairs < _MOST_REPAIRS + last_try
    is_stale = summary.failed_improvements >= max(2, city.n_sites // 12) and math.isfinite(pace.improvements)
    if summary.stage == "spectrum" or (not repairs and (summary.improvements >= pace.improvements or is_stale)):
        return Wave("improve", summary.n_paid, 0.0, 0.0, False, 0), np.full(city.n_sites, -1)

    seeds = random.permutation(short)
    if repairs:
        window_of_site = atlas.windows(state.allocation.links, seeds, repeat(min(20 + 6 * failures, 40)), random)
        effort = 0.25 * (1 + min(failures, 2)) * (1.0 if failures else pace.effort)
        n_jobs = _count_jobs(window_of_site, effort)
        return Wave("repair", n_paid, effort, CROWDING_PRICE, failures == last_try, n_jobs), window_of_site
    n_windows = max(2, 2 * round(_COVERED_SHARE * (~city.is_root).sum() / sum(_WINDOW_SITES)))
    seeds = np.concatenate([seeds[: n_windows // 2], random.permutation(city.n_sites)])
    sizes = random.integers(*_WINDOW_SITES, size=n_windows).tolist()
    window_of_site = atlas.windows(state.allocation.links, seeds, sizes, random)
    effort = pace.effort * max(_LEAST_WINDOW_EFFORT, min(city.n_sites / 60, 1.6) / _count_windows(window_of_site))
    n_jobs = _count_jobs(window_of_site, effort)
    return Wave("improve", summary.n_paid, effort, CROWDING_PRICE, False, n_jobs), window_of_site


def _count_windows(window_of_site: Ints) -> int:
    return max(1, int(window_of_site.max(initial=-1)) + 1)


def _count_jobs(window_of_site: Ints, effort: float) -> int:
    """An even number where it can be, since a laptop's cores are."""
    n_windows = _count_windows(window_of_site)
    return min(n_windows, 2 * math.ceil(n_windows * effort / _JOB_EFFORT / 2))


def search_window(
    city: City, atlas: Atlas, before: Round, index: int, seed: list[int], deadline: float | None
) -> Change | None:
    """The best that a search finds for one window of the wave, if that beats what it holds now."""
    state, wave, members = before.state, before.wave, np.flatnonzero(before.window_of_site == index)
    offered = atlas.links_for(members, state.allocation.links)
    if index == 0:
        offered = np.union1d(
            offered, np.intersect1d(pinned_between_roots(city), missing_pinned(city, state.allocation))
        )
    window = cut_window(city, state, members, offered, wave.n_paid, _SHARE)
    problem = _with_far_links(window.problem, far_margin(city))
    window = replace(window, problem=problem)
    search = Search(problem, seed, window.present(state), wave.crowding_price)
    found = list(search.run(Budget(wave.effort * min(len(members), 2 * _USUAL_SITES) / _USUAL_SITES, deadline)))
    if wave.uses_milp and search.best is not None and search.best.n_unserved:
        refined = refine(problem, search.best, thorough=True, seed=seed[0], budget=Budget(deadline=deadline))
        found += [allocation for allocation in refined if allocation.n_unserved < search.best.n_unserved]
    return as_change(State.of(problem, found[-1]), window.sites, window.links, problem.is_root) if found else None


def _with_far_links(problem: Problem, margin: float) -> Problem:
    """Links that the window does not hear add to its interference, and suffer from every watt that it sends."""
    prices = problem.prices
    harm_per_w = _FAR_PRICE * (margin - 1) * prices.link / (problem.link_power_w.max(initial=0) or 1.0)
    prices = replace(prices, power_per_w=prices.power_per_w + harm_per_w)
    return replace(problem, interference_gain=margin * problem.interference_gain, prices=prices)
