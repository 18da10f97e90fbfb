"""The ZeroMQ connections between the nodes of a run."""
