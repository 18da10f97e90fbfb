"""platoonlab for notebooks and scripts."""
