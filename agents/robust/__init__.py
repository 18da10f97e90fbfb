"""The `robust` strategy."""
