"""Rank statistics, and any other that the jackknife serves."""
