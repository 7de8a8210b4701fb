"""The planning models. Each has its own data, verifier, search, MILP and bound."""
