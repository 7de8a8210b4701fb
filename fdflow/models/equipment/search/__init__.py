"""Simulated annealing in which routes, radios, channels, phases and powers all move together."""
