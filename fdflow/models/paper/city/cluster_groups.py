"""What the store keeps of one cluster."""

import time
from collections.abc import Sequence

import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.models.paper.allocation import Iteration
from fdflow.models.paper.files.iterations import iterations_to_dataset
from fdflow.models.paper.files.problem_file import problem_to_dataset
from fdflow.models.paper.problem import Problem


def cluster_groups(
    problem: Problem, sites: Ints, links: Ints, steps: Sequence[Iteration], started_at: float
) -> dict[str, xr.Dataset]:
    """`sites` and `links` are the problem's, in the city. Its solve has just ended."""
    solve_s = time.time() - started_at
    return {
        "problem": problem_to_dataset(problem),
        "positions": xr.Dataset({"city_site": ("site", sites), "city_link": ("link", links)}),
        "iterations": iterations_to_dataset(problem, steps).assign_attrs(solve_s=solve_s),
    }
