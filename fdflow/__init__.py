"""Minimum-cost wireless backhaul planning, verified under exact SINR. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from fdflow.core.errors import FdflowError, InputError

if TYPE_CHECKING:
    from fdflow.api import audit, load_plan, plan, solve, verify
    from fdflow.core.plans import Violation
    from fdflow.models.choice import load_problem
    from fdflow.models.equipment.audit.result import Audit
    from fdflow.models.equipment.plan import EquipmentPlan
    from fdflow.models.paper.network import Problem
    from fdflow.models.paper.plan import Plan
    from fdflow.scenario.load import load_scenario
    from fdflow.scenario.model import Scenario

    __version__: str

__all__ = [
    "Audit",
    "EquipmentPlan",
    "FdflowError",
    "InputError",
    "Plan",
    "Problem",
    "Scenario",
    "Violation",
    "audit",
    "load_plan",
    "load_problem",
    "load_scenario",
    "plan",
    "solve",
    "verify",
]


def __getattr__(name: str) -> object:
    """The API is imported at first use, so that a command pays only for what it needs."""
    if name in __all__:
        return getattr(import_module("fdflow.api"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("fdflow")
    raise AttributeError(f"module 'fdflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
