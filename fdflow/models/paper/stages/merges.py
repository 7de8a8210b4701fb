"""A worker's part between two rounds of a large city: it merges what the clusters or the windows propose."""

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.state import CityState, state_to_dataset
from fdflow.models.paper.stages.districts import joined_windows
from fdflow.models.paper.stages.rounds import Round, read_round, state_of_round
from fdflow.models.paper.stages.start import EARLIER, inherited_plan, merged_clusters
from fdflow.models.paper.stages.windows import merged_windows


def merge_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    """The state from which the round of this number is made, or what still holds of an earlier run's plan."""
    if label == EARLIER:
        return state_to_dataset(run.city, inherited_plan(run))
    index = int(label)
    state = merged_wave(run, index - 1, read_round(run.store, index - 1)) if index else merged_clusters(run)
    return state_of_round(run, index, state)


def merged_wave(run: StoredRun, index: int, before: Round) -> CityState:
    """With what the wave that follows round `index` has proposed."""
    return (joined_windows if run.has_districts else merged_windows)(run, index, before)
