"""A scenario's radio paths: traced in blocks, and turned into the gains between any two aimed antennas."""
