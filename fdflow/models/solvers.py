"""Which solver plans a problem. Each is imported only when it is needed, as both are slow to load."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal

from fdflow.core.errors import InputError
from fdflow.models.paper.problem import Problem
from fdflow.scenario.catalogue.products import Catalogue

if TYPE_CHECKING:
    from fdflow.models.equipment.network import EquipmentNetwork
    from fdflow.models.equipment.plan import EquipmentPlan
    from fdflow.models.paper.plan import Plan


def solver_for(
    problem: "Problem | EquipmentNetwork", method: Literal["auto", "paper"]
) -> "Callable[..., Plan | EquipmentPlan]":
    """Call it with `seed` and `time_limit_s`."""
    if isinstance(problem, Problem):
        from fdflow.models.paper.solve import solve

        return partial(solve, problem, method=method)
    check_method(method, problem.catalogue)
    from fdflow.models.equipment.solve import solve as solve_equipment

    return partial(solve_equipment, problem)


def check_method(method: str, catalogue: Catalogue | None) -> None:
    if method == "paper" and catalogue is not None:
        raise InputError(
            "--method paper is the paper's Algorithm 1, which knows no catalogue of radios, and this problem has one. "
            "Leave the method at auto."
        )
