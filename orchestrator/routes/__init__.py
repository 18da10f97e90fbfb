"""Where a route's points come from."""
