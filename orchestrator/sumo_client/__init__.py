"""Reaching SUMO: a user's configuration, and the process in which libsumo runs."""
