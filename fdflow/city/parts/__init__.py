"""The parts of a city that stages work on: its branches, its state, and the windows that are cut from it."""
