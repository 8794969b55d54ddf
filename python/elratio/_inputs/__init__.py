"""Every conversion and check of user data."""
