"""The channel as a process of its own."""
