"""Raising antennas where that opens a path that pays. docs/masts.md has the method."""
