"""Data that Dask holds in blocks."""
