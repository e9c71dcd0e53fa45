"""Threads, dask workers and scratch files."""
