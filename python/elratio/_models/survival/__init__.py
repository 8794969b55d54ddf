"""Survival curves and proportional hazards."""
