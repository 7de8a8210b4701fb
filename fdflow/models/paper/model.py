"""The paper's model as commands, reports and studies use it."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.plans import Violation
from fdflow.engine.options import PlanOptions
from fdflow.engine.record import RecordOf
from fdflow.formats.plan_document import StatedPlan
from fdflow.models.interface import Model, NeedsPerSite
from fdflow.models.paper import bound, sharing
from fdflow.models.paper.city.network import City, build_city, on_table
from fdflow.models.paper.files.problem_file import problem_to_dataset, read_allocation
from fdflow.models.paper.network import Network, Problem, cut_problem
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report.sections import city_of
from fdflow.models.paper.report.tables import digest, tabulate
from fdflow.models.paper.search import warm_up
from fdflow.models.paper.solve import solve
from fdflow.models.paper.stages import districts
from fdflow.models.paper.stages.city_model import PaperCity
from fdflow.models.paper.stages.retune import on_links_of
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.verifier import find_violations
from fdflow.radio.medium import Medium
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

MOST_PROBLEM_LINKS = 15_000
"""A problem holds a gain for every pair of links: 1.8 GB at this size."""
# A study solves a scenario within both limits as one problem.
MOST_SITES_IN_ONE = 40
MOST_LINKS_IN_ONE = 600


class PaperModel(Model[Network, Plan]):
    methods = ("auto", "paper")
    read_plan_file = staticmethod(read_allocation)
    on_links_of = staticmethod(on_links_of)
    digest = staticmethod(digest)
    tabulate = staticmethod(tabulate)
    best_of = staticmethod(sharing.best_of)
    study_figures = staticmethod(sharing.figures)

    def warm_up(self, scenario: Scenario | None = None) -> None:
        warm_up.warm_up()
        bound.warm_up()

    def solve(self, problem: Network, method: str, seed: int, time_limit_s: float | None) -> Plan:
        return solve(cast(Problem, problem), method=method, seed=seed, time_limit_s=time_limit_s)

    def find_violations(self, plan: Plan) -> list[Violation]:
        return find_violations(plan.network, plan.allocation)

    def explain_link(self, scenario: Scenario, sender_id: str, receiver_id: str) -> tuple[str, bytes]:
        from fdflow.models.paper.report.link_text import explain_link  # matplotlib is slow to import

        return explain_link(scenario, sender_id, receiver_id)

    def needs_per_site(self, scenario: Scenario, has_near_field: bool) -> NeedsPerSite:
        if len(scenario.sites.ids) >= districts.PARAMS.brief_from_sites:
            return NeedsPerSite(search_s=0.014, serial_s=0.003, sites_per_busy_worker=2000, tables_gb=1e-5)
        search_s = 0.026 if has_near_field else 0.035
        return NeedsPerSite(search_s=search_s, serial_s=0.004, sites_per_busy_worker=2000, tables_gb=1e-5)

    def city_model(self, store: RunStore, scenario: Scenario) -> PaperCity:
        return PaperCity(PaperRun(store, scenario))

    def read_on_paths(self, path: str, network: Network, scenario: Scenario) -> tuple[StatedPlan, Sequence[str]]:
        return read_allocation(path, on_table(cast(City, network), scenario)), ()

    def exported_problem(self, record: RecordOf[Plan], out: str) -> xr.Dataset:
        city, links = city_of(record.plan), np.sort(record.plan.allocation.links)
        if len(links) > MOST_PROBLEM_LINKS:
            raise InputError(
                f"{out}: a problem file holds at most {MOST_PROBLEM_LINKS:,} links, and this plan has {len(links):,}. "
                "Use `fdflow verify RUN`, which needs no dense tensor."
            )
        return problem_to_dataset(cut_problem(city.with_every_pair(record.scenario), np.arange(city.n_sites), links))

    def exported_media(self, record: RecordOf[Plan], out: str) -> dict[float, Medium]:
        city = city_of(record.plan)
        given = city.path_model.given
        is_uneven = city.path_gain[given.senders, given.receivers] != city.path_gain[given.receivers, given.senders]
        for sender, receiver in zip(given.senders[is_uneven], given.receivers[is_uneven], strict=True):
            raise InputError(
                f"{out}: a row of paths stands for both directions, but input.path_gains gives {city.site_ids[sender]} "
                f"and {city.site_ids[receiver]} another gain each way. Use --format problem."
            )
        return {city.path_model.frequency_ghz: city.with_every_pair(record.scenario).medium}

    def solve_whole(
        self, scenario: Scenario, blocks: Iterable[xr.Dataset], options: PlanOptions
    ) -> tuple[Plan, pd.DataFrame] | None:
        if len(scenario.sites.ids) > MOST_SITES_IN_ONE:
            return None
        if (city := build_city(scenario, blocks)).n_links > MOST_LINKS_IN_ONE:
            return None
        problem = cut_problem(city, np.arange(city.n_sites), np.arange(city.n_links))
        plan = self.solve(problem, options.method, options.seed, options.time_limit_s)
        steps = [(step.cost, step.elapsed_s, step.holds, step.allocation.n_unserved) for step in plan.history]
        return plan, pd.DataFrame(steps, columns=["cost", "elapsed_s", "holds", "unserved"])
