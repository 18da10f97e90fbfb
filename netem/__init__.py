"""The channel emulator: radio models, faults, the delivery of frames, and statistics."""
