"""Measurements too long or too machine-dependent for the test suite."""

import os

# As the command does, and before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
