"""The compiled annealing of chains between sources that are given."""
