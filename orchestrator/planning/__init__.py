"""From a scenario to a checked plan, before any process starts."""
