"""A finished run in formats that other programs read."""
