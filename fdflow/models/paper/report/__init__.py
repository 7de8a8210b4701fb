"""The tables and sections that only a plan in the paper's model has."""
