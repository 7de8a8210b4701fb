"""A city in the paper's model, as the engine runs it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import Unserved
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.model import Bound, CityModel, Outcome
from fdflow.engine.record import ClusterRow
from fdflow.engine.rounds import Score, Summary
from fdflow.engine.worker import merged
from fdflow.models.paper.bound import lower_bound
from fdflow.models.paper.bound.ladder import LADDER
from fdflow.models.paper.city.districts.joining import count_refused
from fdflow.models.paper.city.network import City, build_city, city_to_dataset
from fdflow.models.paper.city.state import CityState, count_paid, missing_pinned, state_to_dataset
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.remedies import with_remedies
from fdflow.models.paper.stages import districts, spectrum, start, waves, windows
from fdflow.models.paper.stages.retune import shortfalls
from fdflow.models.paper.stages.run import PaperRound, PaperRun
from fdflow.models.paper.stages.spectrum import squeezed
from fdflow.models.paper.stages.waves import CarriedOver, Pace, Wave
from fdflow.models.paper.unserved import explain_unserved, reachable_sites
from fdflow.models.paper.verifier import cost_breakdown


class PaperCity(CityModel[PaperRun, CityState, Wave]):
    shortfalls = ("unserved",)

    def __init__(self, run: PaperRun) -> None:
        self.run = run
        self.work = {
            "probe": spectrum.probe_job,
            "cluster": start.cluster_job,
            "exposure": districts.exposure_job,
            "district": districts.district_job,
            "inherit": start.inherit_job,
            "windows": windows.windows_job,
        }

    def build_city(self, buys_links: bool) -> xr.Dataset:
        self.run.city = build_city(self.run.scenario, self.run.read_paths(), self.run.near_blocks)
        return city_to_dataset(self.run.city)

    def start(self, driver: Driver) -> Outcome[CityState]:
        """From the earlier run's plan if most of that still holds, and else from the clusters' plans."""
        run = self.run
        start.plan_clusters(run, driver, may_inherit=driver.previous is not None)
        if (state := start.inherited_state(run, driver)) is not None:
            return Outcome(state, "previous")
        if driver.previous is not None and run.has_districts:
            start.plan_clusters(run, driver)
        return merged(self, driver, None)

    def next_wave(
        self, before: PaperRound | None, state: CityState, summary: Summary, random: np.random.Generator
    ) -> Wave:
        run, city, off_air = self.run, self.run.city, missing_pinned(self.run.city, state.allocation)
        carried = districts.after_refusals(city, self._carried_over(before, state, summary.stage), summary.discarded)
        left_out = np.flatnonzero(self._in_reach & ~state.allocation.served)
        to_repair = np.unique(np.concatenate([left_out, city.link_from[off_air], city.link_to[off_air]]))
        pace = Pace(math.inf if summary.is_overtime else self.usual_improvements, run.options.effort)
        layout = run.layout if run.has_districts else None
        return waves.next_wave(run.graph, layout, state, summary, carried, to_repair, pace, random).unless_empty()

    def _carried_over(self, before: PaperRound | None, state: CityState, stage: str) -> CarriedOver:
        n_used = count_paid(self.run.city, state.allocation)
        if before is None:
            return (
                CarriedOver(n_used, keeps_links=True) if stage == "previous" else CarriedOver(self.run.n_paid or n_used)
            )
        carried = before.wave.carried
        return replace(carried, n_paid=n_used if stage == "spectrum" else max(carried.n_paid, n_used))

    @cached_property
    def _in_reach(self) -> Bools:
        return reachable_sites(self.run.city)

    def wave_jobs(self, driver: Driver, now: PaperRound, budget: Budget) -> list[Job]:
        return districts.wave_jobs(self.run, now, budget) if self.run.has_districts else windows.wave_jobs(now, budget)

    def merge(self, before: PaperRound | None) -> Outcome[CityState]:
        if before is None:
            return Outcome(start.merged_clusters(self.run), "clusters")
        state = (districts.joined if self.run.has_districts else windows.merged_windows)(self.run, before)
        if before.wave.opens_subchannel and not self.score(state).leaves_out_less(self.score(before.state)):
            discard("wave", "the subchannel that it opened served no more sites")
            state = before.state
        return Outcome(state, str(before.wave.kind))

    def polish(self, state: CityState) -> Outcome[CityState] | None:
        """Gives a subchannel back."""
        may_squeeze = not self.run.has_districts or spectrum.is_worth_saving(self.run.city)
        after = squeezed(self.run.city, state) if may_squeeze else None
        return Outcome(after, "spectrum") if after else None

    def least_gain(self, cost: float) -> float:
        return max(windows.PARAMS.real_gain * self.run.city.prices.link, waves.PARAMS.paying_share * cost)

    def may_retry(self, discarded: Mapping[str, int]) -> bool:
        """Changes that the city refused are tried again with wider margins."""
        return count_refused(discarded) > 0

    @property
    def works_overtime(self) -> bool:
        return self.run.method.improves

    @property
    def usual_improvements(self) -> float:
        has_borders = self.run.method.improves and self.run.site_cluster.max() > 0
        return waves.usual_improvements(self.run.n_sites, self.run.options.effort) if has_borders else 0

    def score(self, state: CityState) -> Score:
        city, now = self.run.city, state.allocation
        return Score(len(missing_pinned(city, now)), now.n_unserved, 0, cost_breakdown(city, now).total)

    def bound(self, state: CityState | None, budget: Budget) -> xr.Dataset:
        return bound_of_city(self.run.city, state.allocation.served if state else self._in_reach, budget)

    def is_bounded_by(self, bound: xr.Dataset, state: CityState) -> bool:
        return bool((bound["served"].values == state.allocation.served).all())

    def explain(self, state: CityState, buys_links: bool) -> Mapping[str, Unserved]:
        run = self.run
        if not buys_links:
            return shortfalls(run, state)
        return with_remedies(run.scenario, run.city, explain_unserved(run.city, state.allocation.served))

    def verify(self, state: CityState, bound: Bound, reasons: Mapping[str, Unserved]) -> Plan:
        if near := self.run.city.medium.near_field:
            near.read_all()
        return Plan(self.run.city, state.allocation, bound.value, reasons)

    def cluster_row(self, name: str) -> ClusterRow:
        return start.cluster_row(self.run, name)

    def plan_to_dataset(self, state: CityState) -> xr.Dataset:
        city, links = self.run.city, state.allocation.links
        ids = np.array(city.site_ids, dtype=object)
        ends = {"from": ("link", ids[city.link_from[links]]), "to": ("link", ids[city.link_to[links]])}
        stored = state_to_dataset(city, state).assign(cluster=("site", self.run.site_cluster))
        return stored.assign_coords({"site": ids, **ends})


def bound_of_city(city: City, served: Bools, budget: Budget) -> xr.Dataset:
    scope = f"The bound covers all {city.n_links:,} candidate links of the city"
    scope += ", in any layout that serves the same sites."
    if city.n_links > LADDER.most_searched_links:
        scope += " It leaves out interference and power, so the true gap is likely to be smaller."
    attrs = {"value": lower_bound(city, served, budget=budget), "scope": scope}
    return xr.Dataset({"served": ("site", served)}, attrs=attrs)
