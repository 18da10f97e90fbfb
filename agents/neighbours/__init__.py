"""Who drives ahead and behind. No car is told: each finds out from its radar and from what it hears."""
