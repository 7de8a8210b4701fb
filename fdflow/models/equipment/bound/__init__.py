"""A lower bound on the cost of any plan with a catalogue, and the choice of fibre. docs/bounds.md has the model."""

from fdflow.models.equipment.bound.proof import lower_bound, scope

__all__ = ["lower_bound", "scope"]
