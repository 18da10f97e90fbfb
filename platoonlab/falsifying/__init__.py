"""The search for the mildest radio fault that breaks a scenario."""
