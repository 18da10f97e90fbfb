"""What the channel is told: its keys, its faults and the run's stations."""
