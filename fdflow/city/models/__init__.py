"""Planning models: what a cluster is as a problem, how it is solved, and how the result is judged."""
