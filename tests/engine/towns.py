"""Small generated cities, planned in this process with little effort."""

import tempfile
from collections import Counter
from functools import cache

from fdflow.engine.options import PlanOptions
from fdflow.models.choice import city_model
from fdflow.models.paper.city.state import state_from_dataset
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import plan_city
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from fdflow.synthetic import generate_city


@cache
def _generated(n_sites):
    with tempfile.TemporaryDirectory() as folder:
        return load_scenario(generate_city(folder, n_sites, seed=3))


def town(settings=None, n_sites=70):
    return apply_overrides(_generated(n_sites), settings or {})


class Planned:
    """One call of `plan_city`. `pick` chooses which jobs of each batch run, and in what order."""

    def __init__(self, scenario, *, store=None, previous=None, pick=list, effort=0.3, **options):
        self.store, self.jobs, self.progress = store or RunStore.in_memory(), [], []
        run_here = run_in_process(self.store)

        def run_jobs(jobs, on_done):
            for job in pick(jobs):
                run_here([job], on_done)
                self.jobs.append(job)

        options = PlanOptions(effort=effort, **options)
        self.record = plan_city(scenario, self.store, run_jobs, options, self.progress.append, previous)
        self.plan, self.city = self.record.plan, self.record.plan.network

    @property
    def kinds(self):
        return Counter(job.kind for job in self.jobs)

    @property
    def state(self):
        return state_from_dataset(self.store.read("plan"))


def stored_round(store, index):
    return city_model(store).run.read_round(index)


@cache
def planned_town():
    return Planned(town())
