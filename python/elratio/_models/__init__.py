"""The constructors: one pipeline, and a folder for each family of models."""
