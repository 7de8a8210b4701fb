"""A large city's paths: counted exactly within a radius, the near field, and bounded from above beyond it."""
