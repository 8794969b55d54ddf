"""Estimating equations that the user writes."""
