"""Makes a run's kernels ready while its servers start. The workers then find them on disk."""

from fdflow.city.jobs import warm_up
from fdflow.equipment import solve as equipment_solver
from fdflow.radio import warm_up as radio_kernels
from fdflow.scenario.model import Scenario
from fdflow.solver import bound
from fdflow.solver.search import warm_up as search_kernels
from fdflow.workflow.local_cluster import usable_cores
from fdflow.workflow.side_compiler import compiling_aside


def warm_up_side_by_side(scenario: Scenario) -> None:
    """The search takes about as long to compile as all the others together, so a third process would gain nothing."""
    if usable_cores() > 1:
        search = search_kernels if scenario.catalogue is None else equipment_solver
        with compiling_aside(search.__name__):
            radio_kernels.warm_up(scenario)
            if scenario.catalogue is None:
                bound.warm_up()
    warm_up(scenario)
