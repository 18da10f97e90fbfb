"""Parameter sweeps: what to run, running it here or on Dask, and what the runs say."""
