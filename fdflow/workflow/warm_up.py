"""Makes a run's kernels ready while its servers start. The workers then find them on disk."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from fdflow.models.equipment import solve as equipment_solver
from fdflow.models.paper import bound
from fdflow.models.paper.city import warm_up as radio_kernels
from fdflow.models.paper.search import warm_up as search_kernels
from fdflow.scenario.model import Scenario
from fdflow.workflow.local_cluster import usable_cores
from fdflow.workflow.side_compiler import compiling_aside


@contextmanager
def warming_up(scenario: Scenario) -> Iterator[Callable[[], None]]:
    """The block can trace paths at once. It is given a function to call before its first search, which waits for that.

    The search takes at least as long to compile as all the others together, so a third process would gain nothing.
    """
    search = search_kernels if scenario.catalogue is None else equipment_solver
    with ExitStack() as aside:

        @cache
        def wait_for_search() -> None:
            aside.close()
            search.warm_up()

        if has_spare_core := usable_cores() > 1:
            aside.enter_context(compiling_aside(search.__name__))
        radio_kernels.warm_up(scenario)
        if has_spare_core and scenario.catalogue is None:
            bound.warm_up()
        yield wait_for_search


def warm_up_side_by_side(scenario: Scenario) -> None:
    with warming_up(scenario) as wait_for_search:
        wait_for_search()
