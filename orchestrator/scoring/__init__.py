"""Figures of merit, taken from the world's true state."""
