"""The paper's MILP (11) on SCIP. docs/model.md maps each equation to its rows and its function."""
