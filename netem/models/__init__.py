"""Radio models: each decides which of the frames in range are heard."""
