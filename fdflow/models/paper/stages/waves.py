"""Waves of windows: which kind comes next, and where its windows lie."""

import math
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Self

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.engine.rounds import Summary, WaveKind
from fdflow.models.paper.city.districts.layout import Layout, count_districts
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.state import CityState


@dataclass(frozen=True)
class WaveParams:
    """Efforts are for a window of the usual size, and a unit is about a second."""

    # A small city gets more `improve` waves: each link is a larger share of its cost, and a wave is quick.
    usual_waves: int = 7
    most_waves: int = 20
    fewest_waves: int = 2
    small_city_site_waves: int = 6000  # waves times sites, while that gives more than the usual number
    large_city_site_waves: int = 20_000  # likewise, while that gives fewer
    # A wave is idle if it saves no link, or less than this share of the cost. Too many in a row end the waves.
    paying_share: float = 0.0015
    sites_per_idle_wave: int = 12  # a town runs out of ways to be cut: it gets one for every so many sites,
    least_idle_waves: int = 2  # but at least this many
    most_idle_waves: int = 5  # after so many, a further wave saves a fifth of the paying share on average
    idle_site_waves: int = 1000  # idle waves times sites, at most; in a large city one wave is a fair sample

    window_sites: tuple[int, int] = (32, 56)  # the range from which the size of an `improve` window is drawn
    covered_share: float = 0.6  # of the sites in one wave; the last windows of a full cover would be too small
    seed_noise: float = 0.3  # the spread of the logarithm of a random factor on a branch's size, when seeds are ranked
    sites_per_effort: int = 60  # the windows of a wave share this effort for the city's size,
    most_shared_effort: float = 1.6  # up to this,
    least_window_effort: float = 0.4  # but each gets at least this

    # A `repair` window grows, and is searched for longer, with each failure in a row.
    repair_sites: int = 20
    repair_sites_per_failure: int = 6
    most_repair_sites: int = 40
    repair_effort: float = 0.25
    most_repair_effort: float = 0.75
    most_repairs: int = 14  # besides one for each subchannel that can be opened

    job_effort: float = 3.0  # enough to outweigh what Prefect spends on a task


PARAMS = WaveParams()


@dataclass(frozen=True)
class CarriedOver:
    """What one wave passes on to the next."""

    n_paid: int  # the subchannels that the city has paid for
    keeps_links: bool = False  # the run started from an earlier plan, and changes it only for a real gain
    caution: float = 1.0  # scales the margins with which a district's windows are searched
    refusals: int = 0  # rounds in a row in which the city could not take in all that its districts proposed


@dataclass(frozen=True, eq=False)
class Wave:
    kind: WaveKind | None
    carried: CarriedOver
    n_paid: int  # that its windows may use
    window_of_site: Ints  # or in a large city, each site's district
    n_jobs: int = 0
    effort: float = 0.0  # for a window of the usual size
    uses_milp: bool = False

    @property
    def opens_subchannel(self) -> bool:
        return self.n_paid > self.carried.n_paid

    def unless_empty(self) -> Self:
        return self if self.n_jobs else replace(self, kind=None)


@dataclass(frozen=True)
class Pace:
    """How long coordination goes on, and how hard it searches."""

    improvements: float  # waves; infinite in overtime
    effort: float = 1.0


def usual_improvements(n_sites: int, effort: float) -> int:
    small_city = max(PARAMS.usual_waves, PARAMS.small_city_site_waves // n_sites)
    large_city = max(PARAMS.fewest_waves, PARAMS.large_city_site_waves // n_sites)
    return int(min(PARAMS.most_waves, small_city, large_city) * effort**2)


def next_wave(
    graph: LinkGraph,
    layout: Layout | None,
    state: CityState,
    summary: Summary,
    carried: CarriedOver,
    to_repair: Ints,
    pace: Pace,
    random: np.random.Generator,
) -> Wave:
    """Of windows or, with a layout, of districts."""
    # Two repairs as the city stands, then one for each further subchannel, and the last with the MILP's help.
    last_try, failures = 1 + int((~graph.city.is_access).sum()) - carried.n_paid, summary.failed_repairs
    is_short = len(to_repair) > 0 or not summary.holds
    may_repair = failures <= last_try and summary.repairs < PARAMS.most_repairs + last_try
    is_repair, links, seeds = is_short and may_repair, state.allocation.links, random.permutation(to_repair)
    wave = Wave(None, carried, carried.n_paid, np.full(graph.city.n_sites, -1))
    if summary.stage == "spectrum" or not (is_repair or _may_improve(summary, pace, graph.city.n_sites)):
        return wave
    if is_repair:
        n_paid, effort = carried.n_paid + max(0, failures - 1), repair_effort(failures, pace.effort)
        wave = replace(wave, kind="repair", n_paid=n_paid, effort=effort, uses_milp=failures == last_try)
    else:
        wave = replace(wave, kind="improve", effort=pace.effort * PARAMS.least_window_effort)
    if layout is not None:
        district_of_site = layout.divide(graph.units(links, seeds), random, seeds if is_repair else None)
        return replace(wave, n_jobs=count_districts(district_of_site), window_of_site=district_of_site)
    if not is_repair:
        return _with_improve_windows(wave, graph, state, seeds, pace, random)
    window_of_site = graph.windows(links, seeds, repeat(repair_size(failures)), random)
    # Pinned links between roots are repaired in the first window, even if that holds no other site.
    n_jobs = _count_jobs(max(1, _count_windows(window_of_site)), wave.effort)
    return replace(wave, n_jobs=n_jobs, window_of_site=window_of_site)


def _may_improve(summary: Summary, pace: Pace, n_sites: int) -> bool:
    town_patience = max(PARAMS.least_idle_waves, n_sites // PARAMS.sites_per_idle_wave)
    patience = min(town_patience, PARAMS.most_idle_waves, max(1, PARAMS.idle_site_waves // n_sites))
    return math.isinf(pace.improvements) or (
        summary.improvements < pace.improvements and summary.failed_improvements < patience
    )


def repair_size(failures: int) -> int:
    return min(PARAMS.repair_sites + PARAMS.repair_sites_per_failure * failures, PARAMS.most_repair_sites)


def repair_effort(failures: int, run_effort: float) -> float:
    return min(PARAMS.repair_effort * (1 + failures), PARAMS.most_repair_effort) * (1.0 if failures else run_effort)


def _count_improve_windows(n_sites: int) -> int:
    return max(2, 2 * round(PARAMS.covered_share * n_sites / sum(PARAMS.window_sites)))


def improve_sizes(n_sites: int, random: np.random.Generator) -> list[int]:
    """Of one wave's windows among so many sites."""
    return list(map(int, random.integers(*PARAMS.window_sites, size=_count_improve_windows(n_sites))))


def _with_improve_windows(
    wave: Wave, graph: LinkGraph, state: CityState, to_repair: Ints, pace: Pace, random: np.random.Generator
) -> Wave:
    """Up to half of the windows start at sites that are still left out."""
    city = graph.city
    n_sites = int((~city.is_root).sum())
    seeds = np.concatenate([to_repair[: _count_improve_windows(n_sites) // 2], likeliest_first(graph, state, random)])
    window_of_site = graph.windows(state.allocation.links, seeds, improve_sizes(n_sites, random), random)
    n_windows = _count_windows(window_of_site)
    shared_effort = min(city.n_sites / PARAMS.sites_per_effort, PARAMS.most_shared_effort)
    effort = pace.effort * max(PARAMS.least_window_effort, shared_effort / max(1, n_windows))
    return replace(wave, effort=effort, n_jobs=_count_jobs(n_windows, effort), window_of_site=window_of_site)


def likeliest_first(graph: LinkGraph, state: CityState, random: np.random.Generator) -> Ints:
    """The sites, from small branches to large. A link is saved where the neighbours can take in all of a branch."""
    branch = graph.branches(state.allocation.links)
    sizes = np.bincount(branch)
    return np.argsort((sizes * random.lognormal(0, PARAMS.seed_noise, len(sizes)))[branch], kind="stable")


def _count_windows(window_of_site: Ints) -> int:
    return int(window_of_site.max(initial=-1)) + 1


def _count_jobs(n_windows: int, effort: float) -> int:
    """An even number where it can be, since a laptop's cores are."""
    return min(n_windows, 2 * math.ceil(n_windows * effort / PARAMS.job_effort / 2))
