"""A strategy of the user's own."""
