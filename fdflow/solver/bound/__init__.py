"""Lower bounds on the cost of any plan. docs/bounds.md proves each inequality."""
