"""Searches for the mildest radio fault that makes a scenario fail."""
