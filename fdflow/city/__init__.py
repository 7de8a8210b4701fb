"""Turns a scenario into clusters, and coordinates them into one plan."""
