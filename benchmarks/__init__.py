"""Measurements too long or too machine-dependent for the test suite."""
