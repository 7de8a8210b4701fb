"""Plans one problem on one core: search, MILP and bound."""
