"""Sweeps over scenario settings, with plans shared between their points."""
