"""Two measures of one's own. `platoonlab run examples/my_measure.yaml` uses them."""


def time_exposed_s(trajectories, events, below_s=3.0):
    """Add up how long followers were less than `below_s` from hitting the car before them in the line."""
    cars = trajectories["vehicle"].max() + 1
    # A row for each tick, and a column for each car.
    t_s, speed_mps, gap_m = (trajectories[name].reshape(-1, cars) for name in ("t", "speed", "gap"))
    closing_mps = speed_mps[:, 1:] - speed_mps[:, :-1]
    return (gap_m[:, 1:] < below_s * closing_mps).sum() * (t_s[1, 0] - t_s[0, 0])


def first_fallback_s(trajectories, events):
    """Return when a car first gave up on the radio, or None if none did."""
    return next((event["t"] for event in events if event["type"] == "fallback"), None)
