"""The jobs of a city that has a near field. Each plans one district, after the neighbours that come before it."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.job import Job
from fdflow.engine.stored import EXPOSURE
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.atlas import pinned_between_roots
from fdflow.models.paper.city.districts.district import District, Terms
from fdflow.models.paper.city.districts.exposure import survey_exposure
from fdflow.models.paper.city.districts.joining import count_refused, join, with_all
from fdflow.models.paper.city.districts.layout import count_districts
from fdflow.models.paper.city.state import CityState, changes_from_dataset, changes_to_dataset
from fdflow.models.paper.network import Network
from fdflow.models.paper.stages import waves, windows
from fdflow.models.paper.stages.cluster_groups import cluster_groups
from fdflow.models.paper.stages.run import PaperRound, PaperRun
from fdflow.models.paper.stages.waves import Stance


@dataclass(frozen=True)
class DistrictJobParams:
    first_repairs: int = 3  # passes over the sites that a district's clusters leave out
    # Factors on the margins: after a repair that found nothing, and after one that the city refused.
    retry_caution: float = 0.5
    refused_caution: float = 1.3
    caution_per_refused_share: float = 20.0  # their lasting rise, for each refused change for each site of the city
    timeout_s: float = 300.0
    timeout_per_site_s: float = 1.0  # at the usual effort


PARAMS = DistrictJobParams()


def first_jobs(run: PaperRun, budget: Budget) -> list[Job]:
    """The survey of the sites' exposure, and each district's clusters."""
    return _jobs(run, "districts/", run.site_district, budget)


def wave_jobs(run: PaperRun, before: PaperRound, budget: Budget) -> list[Job]:
    """Those of the wave that follows this round."""
    return _jobs(
        run, f"windows/{before.index:04d}-", before.wave.window_of_site, replace(budget, effort=before.wave.effort)
    )


def _jobs(run: PaperRun, prefix: str, district_of_site: Ints, budget: Budget) -> list[Job]:
    if (district_of_site < 0).all() and len(pinned_between_roots(run.city)) == 0:
        return []
    largest = np.bincount(district_of_site[district_of_site >= 0], minlength=1).max()
    timeout_s = PARAMS.timeout_s + PARAMS.timeout_per_site_s * float(largest) * max(1.0, budget.effort)
    names, budget = _names(prefix, district_of_site), replace(budget, timeout_s=timeout_s)
    survey = Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s + run.city.n_sites / 100))
    return [survey] + [
        Job("district", name, budget, after=(EXPOSURE, *(names[other] for other in earlier)))
        for name, earlier in zip(names, run.layout.waits_for(district_of_site), strict=True)
    ]


def _names(prefix: str, district_of_site: Ints) -> list[str]:
    return [f"{prefix}{index:04d}" for index in range(count_districts(district_of_site))]


def joined_clusters(run: PaperRun) -> CityState:
    return _joined(run, _nothing(run), _names("districts/", run.site_district))


def joined_windows(run: PaperRun, before: PaperRound) -> CityState:
    return _joined(run, before.state, _names(f"windows/{before.index:04d}-", before.wave.window_of_site))


def _joined(run: PaperRun, state: CityState, names: Sequence[str]) -> CityState:
    results = map(run.read_result, filter(run.store.has, names))
    return join(run.city, state, [change for result in results for change in changes_from_dataset(result)])


def after_refusals(city: Network, stance: Stance, discarded: Mapping[str, int]) -> Stance:
    """Changes that the city refused call for wider margins."""
    if not (n_refused := count_refused(discarded)):
        return replace(stance, refusals=0)
    growth = min(PARAMS.refused_caution, 1 + PARAMS.caution_per_refused_share * n_refused / city.n_sites)
    if growth == PARAMS.refused_caution:  # much of the city failed; spectrum that is spare is given back at the end
        stance = replace(stance, n_paid=int((~city.is_access).sum()))
    return replace(stance, caution=growth * stance.caution, refusals=stance.refusals + 1)


def _nothing(run: PaperRun) -> CityState:
    return CityState(Allocation.empty(run.city), np.zeros((0, run.city.n_subchannels)))


def exposure_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    return survey_exposure(run.city)


def district_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    """A label of one number is for the district's clusters, and one of two for its windows after that round."""
    *round_label, index = label.split("-")
    seed = [run.options.seed, int(index), *(1 + int(number) for number in round_label)]
    if not round_label:
        return _plan_clusters(run, _open(run, "districts/", run.site_district, int(index), _nothing(run)), seed, budget)
    if budget.is_out_of_time:
        discard("window", "the time was up before its district's turn")
        return changes_to_dataset([], run.city.n_subchannels)
    before = run.read_round(int(round_label[0]))
    district = _open(run, f"windows/{round_label[0]}-", before.wave.window_of_site, int(index), before.state)
    wave, summary = before.wave, before.summary
    least_gain = math.inf if before.wave.opens_subchannel else windows.PARAMS.real_gain * wave.stance.keeps_links
    was_never_refused = wave.stance.caution == 1
    terms = Terms(
        wave.n_paid, wave.stance.caution, least_gain, wave.kind == "repair", wave.uses_milp, was_never_refused
    )
    if wave.kind == "improve":
        _improve(district, terms, seed, budget)
    else:
        factor = PARAMS.retry_caution**summary.failed_repairs * PARAMS.refused_caution ** max(
            0, wave.stance.refusals - 1
        )
        _repair(district, replace(terms, caution=factor * terms.caution), summary.failed_repairs, seed, budget)
    return changes_to_dataset(list(district.changes()), run.city.n_subchannels)


def _open(run: PaperRun, prefix: str, district_of_site: Ints, index: int, state: CityState) -> District:
    """With what its earlier neighbours have changed."""
    names = _names(prefix, district_of_site)
    earlier = filter(run.store.has, (names[other] for other in run.layout.waits_for(district_of_site)[index]))
    state = with_all(run.city, state, [one for name in earlier for one in changes_from_dataset(run.store.read(name))])
    members, heard = np.flatnonzero(district_of_site == index), run.layout.with_halo(district_of_site, index)
    return District(run.method, run.city, run.exposure, state, members, heard, has_strays=index == 0)


def _plan_clusters(run: PaperRun, district: District, seed: list[int], budget: Budget) -> xr.Dataset:
    """Each is also stored by itself, as it is in a smaller city."""
    run.method.warm_up()  # not to be timed
    cluster = np.where(district.is_member, run.site_cluster[district.sites], -1)
    terms = Terms(run.n_paid or int((~run.city.is_access).sum()))
    for index in np.unique(cluster[cluster >= 0]).tolist():
        members, started_at = np.flatnonzero(cluster == index), time.time()
        planned = district.plan_cluster(members, terms, [*seed, 0, index], budget)
        run.store.commit(f"clusters/{index:04d}", cluster_groups(*planned, time.time() - started_at))
    for failures in range(PARAMS.first_repairs):
        effort = waves.repair_effort(failures, budget.effort)
        _repair(district, terms, failures, [*seed, 0, failures, 1], replace(budget, effort=effort))
    return changes_to_dataset(list(district.changes()), run.city.n_subchannels)


def _repair(district: District, terms: Terms, failures: int, seed: list[int], budget: Budget) -> None:
    random = np.random.default_rng(seed)
    if district.lacks_strays:
        district.search(district.to_repair[:0], terms, seed, budget)

    def seeds() -> Ints:
        return random.permutation(district.to_repair)

    _search_windows(district, terms, [waves.repair_size(failures)] * len(district.to_repair), seeds, random, budget)


def _improve(district: District, terms: Terms, seed: list[int], budget: Budget) -> None:
    random = np.random.default_rng(seed)

    def seeds() -> Ints:
        return np.concatenate([district.to_repair[:1], waves.likeliest_first(district.atlas, district.state, random)])

    _search_windows(district, terms, waves.improve_sizes(int(district.is_member.sum()), random), seeds, random, budget)


def _search_windows(
    district: District,
    terms: Terms,
    sizes: list[int],
    seeds: Callable[[], Ints],
    random: np.random.Generator,
    budget: Budget,
) -> None:
    """Each grows from the first seed that no window before it has held."""
    is_fresh = district.is_member.copy()
    for size in sizes:
        fresh = (ranked := seeds())[is_fresh[ranked]]
        members = np.flatnonzero(district.atlas.windows(district.state.allocation.links, fresh, [size], random) == 0)
        if len(members) == 0:
            return
        if budget.is_out_of_time:
            discard("window", "the time was up before its turn")
            return
        is_fresh[members] = False
        district.search(members, terms, [int(random.integers(2**31))], windows.window_budget(budget, len(members)))
