"""Scenario files: their keys, reading, checking and saving."""
