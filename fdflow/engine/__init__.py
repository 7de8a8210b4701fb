"""Runs a model over a city: stages, jobs, rounds and the published plan. It imports no model."""
