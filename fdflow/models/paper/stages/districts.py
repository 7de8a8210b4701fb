"""The jobs of a city that has a near field. Each plans one district, after the neighbours that come before it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.job import Job
from fdflow.engine.stored import EXPOSURE
from fdflow.models.paper.city.districts.district import District, SearchTerms
from fdflow.models.paper.city.districts.exposure import survey_exposure
from fdflow.models.paper.city.districts.joining import count_refused, join, with_all
from fdflow.models.paper.city.districts.layout import count_districts
from fdflow.models.paper.city.link_graph import pinned_between_roots
from fdflow.models.paper.city.state import CityState, changes_from_dataset, changes_to_dataset
from fdflow.models.paper.network import Network
from fdflow.models.paper.search.warm_up import warm_up
from fdflow.models.paper.stages import waves, windows
from fdflow.models.paper.stages.run import PaperRound, PaperRun
from fdflow.models.paper.stages.waves import CarriedOver


@dataclass(frozen=True)
class DistrictJobParams:
    brief_from_sites: int = 5000  # in so large a city, clusters and `improve` windows are searched briefly
    first_repairs: int = 3  # passes over the sites that a district's clusters leave out
    # Factors on the margins: after a repair that found nothing, and after one that the city refused.
    retry_caution: float = 0.5
    refused_caution: float = 1.3
    caution_per_refused_share: float = 20.0  # their lasting rise, for each refused change for each site of the city
    timeout_s: float = 300.0
    timeout_per_site_s: float = 1.0  # at the usual effort


PARAMS = DistrictJobParams()


def wave_jobs(run: PaperRun, before: PaperRound | None, budget: Budget) -> list[Job]:
    """Those of the wave that follows this round. Before the first round, the districts plan their clusters."""
    names, district_of_site, _ = _districts_after(run, before)
    if (district_of_site < 0).all() and len(pinned_between_roots(run.city)) == 0:
        return []
    effort = before.wave.effort if before else budget.effort
    largest = np.bincount(district_of_site[district_of_site >= 0], minlength=1).max()
    timeout_s = PARAMS.timeout_s + PARAMS.timeout_per_site_s * float(largest) * max(1.0, effort)
    budget = replace(budget, effort=effort, timeout_s=timeout_s)
    survey = Job("exposure", EXPOSURE, Budget(timeout_s=PARAMS.timeout_s + run.city.n_sites / 100))
    return [survey] + [
        Job("district", name, budget, after=(EXPOSURE, *(names[other] for other in earlier)))
        for name, earlier in zip(names, run.layout.waits_for(district_of_site), strict=True)
    ]


def joined(run: PaperRun, before: PaperRound | None) -> CityState:
    """With what the jobs of `wave_jobs` have proposed."""
    names, _, state = _districts_after(run, before)
    results = map(run.read_result, filter(run.store.has, names))
    return join(run.city, state, [change for result in results for change in changes_from_dataset(result)])


def _districts_after(run: PaperRun, before: PaperRound | None) -> tuple[list[str], Ints, CityState]:
    """The names of their jobs, each site's district, and the state that they start from."""
    if before is None:
        prefix, district_of_site, state = "districts/", run.site_district, CityState.empty(run.city)
    else:
        prefix, district_of_site, state = f"windows/{before.index:04d}-", before.wave.window_of_site, before.state
    return [f"{prefix}{index:04d}" for index in range(count_districts(district_of_site))], district_of_site, state


def after_refusals(city: Network, carried: CarriedOver, discarded: Mapping[str, int]) -> CarriedOver:
    """Changes that the city refused call for wider margins."""
    if not (n_refused := count_refused(discarded)):
        return replace(carried, refusals=0)
    growth = min(PARAMS.refused_caution, 1 + PARAMS.caution_per_refused_share * n_refused / city.n_sites)
    if growth == PARAMS.refused_caution:  # much of the city failed; spectrum that is spare is given back at the end
        carried = replace(carried, n_paid=int((~city.is_access).sum()))
    return replace(carried, caution=growth * carried.caution, refusals=carried.refusals + 1)


def exposure_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    return survey_exposure(run.city)


def district_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    """A label of one number is for the district's clusters, and one of two for its windows after that round."""
    *round_label, index = label.split("-")
    seed = [run.options.seed, int(index), *(1 + int(number) for number in round_label)]
    if not round_label:
        return _plan_clusters(run, _open(run, None, int(index)), seed, budget)
    if budget.is_out_of_time:
        discard("window", "the time was up before its district's turn")
        return changes_to_dataset([], run.city.n_subchannels)
    before = run.read_round(int(round_label[0]))
    district, wave, failures = _open(run, before, int(index)), before.wave, before.summary.failed_repairs
    caution, repairs, was_never_refused = wave.carried.caution, wave.kind == "repair", wave.carried.caution == 1
    if repairs:
        caution *= PARAMS.retry_caution**failures * PARAMS.refused_caution ** max(0, wave.carried.refusals - 1)
    terms = SearchTerms(wave.n_paid, caution, windows.least_gain(wave), repairs, wave.uses_milp, was_never_refused)
    is_brief = _is_large(run) and not (repairs or before.summary.is_overtime or wave.carried.keeps_links)
    _search_windows(district, replace(terms, is_brief=is_brief), failures, seed, budget)
    return changes_to_dataset(list(district.changes()), run.city.n_subchannels)


def _is_large(run: PaperRun) -> bool:
    return run.n_sites >= PARAMS.brief_from_sites


def _open(run: PaperRun, before: PaperRound | None, index: int) -> District:
    """With what its earlier neighbours have changed."""
    names, district_of_site, state = _districts_after(run, before)
    earlier = filter(run.store.has, (names[other] for other in run.layout.waits_for(district_of_site)[index]))
    state = with_all(run.city, state, [one for name in earlier for one in changes_from_dataset(run.store.read(name))])
    members, heard = np.flatnonzero(district_of_site == index), run.layout.with_halo(district_of_site, index)
    return District(run.city, run.exposure, state, members, heard, is_first=index == 0)


def _plan_clusters(run: PaperRun, district: District, seed: list[int], budget: Budget) -> xr.Dataset:
    """Each is also stored by itself, as it is in a smaller city."""
    warm_up()  # not to be timed
    cluster = np.where(district.is_member, run.site_cluster[district.sites], -1)
    terms = SearchTerms(run.n_paid or int((~run.city.is_access).sum()))
    first_terms = replace(terms, is_brief=_is_large(run))
    for index in np.unique(cluster[cluster >= 0]).tolist():
        groups = district.plan_cluster(np.flatnonzero(cluster == index), first_terms, [*seed, 0, index], budget)
        run.store.commit(f"clusters/{index:04d}", groups)
    for failures in range(PARAMS.first_repairs):
        effort = waves.repair_effort(failures, budget.effort)
        _search_windows(district, terms, failures, [*seed, 0, failures, 1], replace(budget, effort=effort))
    return changes_to_dataset(list(district.changes()), run.city.n_subchannels)


def _search_windows(district: District, terms: SearchTerms, failures: int, seed: list[int], budget: Budget) -> None:
    """To repair, after so many failures, or to improve. Each grows from the first site that no earlier one has held."""
    random, is_fresh = np.random.default_rng(seed), district.is_member.copy()
    if terms.repairs:
        if district.lacks_root_pins:
            district.search(district.to_repair[:0], terms, seed, budget)
        sizes = [waves.repair_size(failures)] * len(district.to_repair)
    else:
        sizes = waves.improve_sizes(int(district.is_member.sum()), random)
    for size in sizes:
        graph, state = district.graph, district.state
        if terms.repairs:
            ranked = random.permutation(district.to_repair)
        else:
            ranked = np.concatenate([district.to_repair[:1], waves.likeliest_first(graph, state, random)])
        members = np.flatnonzero(graph.windows(state.allocation.links, ranked[is_fresh[ranked]], [size], random) == 0)
        if len(members) == 0:
            return
        if budget.is_out_of_time:
            discard("window", "the time was up before its turn")
            return
        is_fresh[members] = False
        district.search(members, terms, [int(random.integers(2**31))], windows.window_budget(budget, len(members)))
