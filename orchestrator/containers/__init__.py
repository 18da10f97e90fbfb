"""Kept for the first release's compose files. The code is in platoonlab/containers."""
