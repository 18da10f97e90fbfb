"""A user's own code: where it is, how it is loaded, and which nodes may run it."""
