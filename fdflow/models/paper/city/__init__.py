"""A whole city and its parts: branches, windows and districts, and the power control that joins them."""
