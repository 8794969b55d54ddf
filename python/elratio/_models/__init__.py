"""The constructors, one file for each family."""
