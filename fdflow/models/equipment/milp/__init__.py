"""Exact windows of a design on SCIP. docs/equipment-milp.md maps each constraint to its rows and its function."""
