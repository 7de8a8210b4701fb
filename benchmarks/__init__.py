"""Measures cost, gap, time and memory through the real command: `python -m benchmarks SHARED_DIR --out DIR`."""
