"""The count of every frame by its fate, and the radio figures of a run."""
