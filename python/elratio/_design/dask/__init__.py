"""Designs of rows that Dask holds."""
