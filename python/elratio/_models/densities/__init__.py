"""Densities under a constraint on their shape."""
