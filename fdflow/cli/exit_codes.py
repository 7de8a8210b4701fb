"""What the process tells its caller."""

DONE = 0
FAILED = 1  # or `verify` found a violation
BAD_INPUT = 2
PARTIAL = 3  # a valid plan was written, but some sites are unserved or exposed
