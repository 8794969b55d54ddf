"""Recipes for `by=`: groups that are independent, that share units, or that have only one."""
