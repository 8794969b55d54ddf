"""Functions of parameters: a user's own, and those that the package knows."""
