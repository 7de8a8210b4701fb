"""Values, a budget and stages: which parts of a design to buy, and when."""
