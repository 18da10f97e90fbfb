"""A fleet as containers: the compose file, and what the orchestrator's container does first."""
