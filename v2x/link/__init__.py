"""ZeroMQ plumbing: addresses, keys, messages, and the two ends of a connection."""
