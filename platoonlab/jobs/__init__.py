"""Performs the many runs of a study or a search, here or on Dask, with a journal from which it resumes."""
