"""The `robust` strategy, which stays safe when the radio fails. Start with strategy.py."""
