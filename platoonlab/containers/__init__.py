"""A fleet as containers: the compose file, and what its orchestrator does first."""
