"""Means, moments, totals and quantiles."""
