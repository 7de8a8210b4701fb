"""Writing what a run's export would."""

from fdflow.formats.zarr_writer import save_dataset
from fdflow.models.choice import PROBLEM_VARIABLES, model_of
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.paper.files.problem_file import problem_to_dataset
from fdflow.models.paper.network import Problem
from fdflow.report.export import paths


def save_problem(problem, path):
    to_dataset = problem_to_dataset if isinstance(problem, Problem) else network_to_dataset
    save_dataset(to_dataset(problem), path, PROBLEM_VARIABLES)


def paths_table(record, out):
    return paths.paths_table(record.scenario, model_of(record.scenario).exported_media(record, out), out)
