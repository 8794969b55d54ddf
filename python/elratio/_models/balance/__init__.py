"""Weights under which groups have a target's means."""
