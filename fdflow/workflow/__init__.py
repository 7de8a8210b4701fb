"""Prefect flows on Dask workers. No other layer imports either."""
