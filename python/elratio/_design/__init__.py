"""How the rows were sampled: the options, what goes together, and the `Design` they make."""
