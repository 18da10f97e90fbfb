"""Two measures of one's own. `platoonlab run examples/my_measure.yaml` uses them."""

import numpy as np


def time_exposed_s(trajectories, events, below_s=3.0):
    """Add up how long cars were less than `below_s` from hitting the car of the fleet ahead."""
    cars = trajectories["vehicle"].max() + 1
    t_s, speed_mps, gap_m, ahead = (
        trajectories[column].reshape(-1, cars) for column in ("t", "speed", "gap", "ahead")
    )
    ahead_mps = np.take_along_axis(speed_mps, np.nan_to_num(ahead).astype(int), axis=1)
    is_exposed = np.isfinite(ahead) & (gap_m < below_s * (speed_mps - ahead_mps))
    return is_exposed.sum() * (t_s[1, 0] - t_s[0, 0])


def first_fallback_s(trajectories, events):
    """Return when a car first gave up on the radio, or None if none did."""
    return next((event["t"] for event in events if event["type"] == "fallback"), None)
