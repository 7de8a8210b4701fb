"""Bounds on the cost and the value of any plan with a catalogue, and the choice of fibre. See docs/bounds.md."""

from fdflow.models.equipment.bound.duality import compile_steps
from fdflow.models.equipment.bound.proof import lower_bound, scope
from fdflow.models.equipment.bound.slots import compile_patterns
from fdflow.models.equipment.bound.value import value_bound

__all__ = ["lower_bound", "scope", "value_bound", "warm_up"]


def warm_up() -> None:
    """Compiles the kernels, so that no deadline pays for it."""
    compile_steps()
    compile_patterns()
