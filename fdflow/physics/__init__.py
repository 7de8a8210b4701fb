"""Propagation, antennas, fades and ray tracing, on plain arrays. It knows no scenario."""
