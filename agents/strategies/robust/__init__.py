"""The `robust` strategy, which stays safe when the radio fails. PlanStart with strategy.py."""
