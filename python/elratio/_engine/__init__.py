"""What drives the core: recipes for its profiles, users' functions, replicates and threads."""
