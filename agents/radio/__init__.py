"""A vehicle's radio: what it has heard, and what it sends."""
