"""The worlds that cars drive in."""
