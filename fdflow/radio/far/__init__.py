"""A large city's direct paths: traced exactly within a radius, the near field, and bounded from above beyond it."""
