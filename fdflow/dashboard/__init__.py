"""A read-only page and Prometheus metrics over a folder or bucket of runs."""
