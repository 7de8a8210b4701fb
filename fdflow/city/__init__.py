"""Planning a whole city. `planner` runs the `stages` in order, and `jobs` is what a worker does for them.

Imports point down this list: planner, retune and jobs; stages; run; parts; models. docs/architecture.md has the map.
"""
