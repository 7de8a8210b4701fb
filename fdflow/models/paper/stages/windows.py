"""A wave: each job searches some of the windows and commits the changes that it proposes, which are then merged."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.job import Job
from fdflow.models.paper.city.link_graph import pinned_between_roots
from fdflow.models.paper.city.merging import Terms, merge
from fdflow.models.paper.city.methods import solve_window
from fdflow.models.paper.city.state import (
    Change,
    CityState,
    as_change,
    changes_from_dataset,
    changes_to_dataset,
    missing_pinned,
)
from fdflow.models.paper.city.window import cut_window
from fdflow.models.paper.network import Problem
from fdflow.models.paper.stages.run import PaperRound, PaperRun
from fdflow.models.paper.stages.spectrum import wave_start
from fdflow.models.paper.stages.waves import Wave


@dataclass(frozen=True)
class WindowSearchParams:
    usual_sites: int = 32  # a window's effort grows with its sites, up to twice this number
    limit_share: float = 0.9  # of each power limit; the rest is for what other windows do meanwhile
    far_price: float = 4.0  # links for a radio at full power, for each unit of the far margin above 1
    real_gain: float = 0.5  # in links; a change or a wave that saves less has saved only power
    timeout_s: float = 120.0
    timeout_per_effort_s: float = 30.0
    milp_effort: float = 3.0  # what the MILP adds to a window, for the timeout


PARAMS = WindowSearchParams()


def wave_jobs(before: PaperRound, budget: Budget) -> list[Job]:
    """The jobs of the wave that follows this round."""
    wave = before.wave
    windows_each = (before.wave.window_of_site.max(initial=0) + 1) / wave.n_jobs
    effort_each = windows_each * (wave.effort + PARAMS.milp_effort * wave.uses_milp)
    timeout_s = float(PARAMS.timeout_s + PARAMS.timeout_per_effort_s * effort_each)
    budget = replace(budget, effort=wave.effort, timeout_s=timeout_s)
    return [Job("windows", name, budget) for name in _job_names(before)]


def merged_windows(run: PaperRun, before: PaperRound) -> CityState:
    """With what the wave that follows this round has proposed."""
    names = filter(run.store.has, _job_names(before))
    changes = [change for name in names for change in changes_from_dataset(run.read_result(name))]
    terms = Terms("window", before.wave.n_paid, least_gain(before.wave), run.far_margin)
    return merge(run.city, wave_start(run.city, before), changes, terms)


def least_gain(wave: Wave) -> float:
    """In links, for a change that serves no more sites."""
    return math.inf if wave.opens_subchannel else PARAMS.real_gain * wave.carried.keeps_links


def _job_names(before: PaperRound) -> list[str]:
    return [f"windows/{before.index:04d}-{part:04d}" for part in range(before.wave.n_jobs)]


def windows_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    round_label, part = label.split("-")
    before = run.read_round(int(round_label))
    before, changes = replace(before, state=wave_start(run.city, before)), []
    for index in _share_of_windows(before.wave.window_of_site, before.wave.n_jobs, int(part)):
        if budget.is_out_of_time:
            discard("window", "the time was up before its turn")
        elif change := _search_window(run, before, index, [run.options.seed, int(round_label), index], budget):
            changes.append(change)
        else:
            discard("window", "its search found nothing better")
    return changes_to_dataset(changes, run.city.n_subchannels)


def _share_of_windows(window_of_site: Ints, n_jobs: int, part: int) -> list[int]:
    """Largest first, each to the job with the fewest sites so far, so that jobs end together."""
    sizes, loads, mine = np.bincount(window_of_site[window_of_site >= 0], minlength=1), np.zeros(n_jobs), []
    for index in np.argsort(-sizes, kind="stable").tolist():
        lightest = loads.argmin()
        loads[lightest] += sizes[index]
        mine += [index] * int(lightest == part)
    return mine


def _search_window(run: PaperRun, before: PaperRound, index: int, seed: list[int], budget: Budget) -> Change | None:
    """The best that is found for one window of the wave, if that beats what it holds now."""
    city, state, members = run.city, before.state, np.flatnonzero(before.wave.window_of_site == index)
    offered = run.graph.links_for(members, state.allocation.links)
    if index == 0:
        off_air = np.intersect1d(pinned_between_roots(city), missing_pinned(city, state.allocation))
        offered = np.union1d(offered, off_air)
    if len(offered) == 0:
        return None
    window = cut_window(city, state, members, offered, before.wave.n_paid, PARAMS.limit_share)
    problem = _with_far_links(window.problem, run.far_margin)
    start = replace(window, problem=problem).present(state)
    budget = window_budget(budget, len(members))
    found = solve_window(problem, start, seed, budget, tries_all=before.wave.uses_milp)
    return as_change(CityState.of(problem, found), window.sites, window.links, problem.is_root) if found else None


def window_budget(budget: Budget, n_sites: int) -> Budget:
    return budget.scaled(min(n_sites / PARAMS.usual_sites, 2))


def _with_far_links(problem: Problem, margin: float) -> Problem:
    """Links that the window does not hear add to its interference, and suffer from every watt that it sends."""
    prices = problem.prices
    harm_per_w = PARAMS.far_price * (margin - 1) * prices.link / (problem.link_power_w.max(initial=0) or 1.0)
    prices = replace(prices, power_per_w=prices.power_per_w + harm_per_w)
    return replace(problem, interference_gain=margin * problem.interference_gain, prices=prices)
