"""Simulated annealing over routes, which finds the start that the MILP refines."""
