"""Exact windows of a design on SCIP. docs/equipment-milp.md maps each constraint to its rows and its function."""

from fdflow.models.equipment.milp.refine import refine

__all__ = ["refine"]
