"""The `baseline` strategy."""
