"""Obstruction, path loss and antennas, as pure functions."""
