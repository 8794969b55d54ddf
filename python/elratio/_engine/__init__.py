"""What drives the core: recipes for its profiles, users' functions, and threads."""
