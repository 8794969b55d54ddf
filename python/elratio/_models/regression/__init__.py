"""Least squares, generalised linear models and instrumental variables."""
