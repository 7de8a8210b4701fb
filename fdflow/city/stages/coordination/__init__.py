"""Waves of windows that repair and improve the plan of the whole city."""
