"""The channel emulator: link models, faults, the delivery queue and its accounts."""
