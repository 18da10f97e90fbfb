"""The `paper` strategy: speed advice and an MPC for leaders, and a CACC for followers."""
