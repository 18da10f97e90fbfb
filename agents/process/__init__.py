"""A station as a process of its own."""
