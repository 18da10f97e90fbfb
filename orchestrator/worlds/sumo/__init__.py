"""SUMO as the world."""
