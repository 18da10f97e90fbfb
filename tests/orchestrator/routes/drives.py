"""A GPS log of a drive through town, with the vices of a real one."""

import math
import random

ROAD_M = 900.0
_BEND_AT_M, _BEND_RADIUS_M = 400.0, 25.0


def on_road(s_m):
    """East, round a left bend, and north."""
    angle = min(max(s_m - _BEND_AT_M, 0) / _BEND_RADIUS_M, math.pi / 2)
    beyond_m = max(0, s_m - _BEND_AT_M - _BEND_RADIUS_M * math.pi / 2)
    return (
        min(s_m, _BEND_AT_M) + _BEND_RADIUS_M * math.sin(angle),
        _BEND_RADIUS_M * (1 - math.cos(angle)) + beyond_m,
    )


def logged_drive(seed):
    """Stands, backs out of a bay, waits at a light, backs into a bay and stands; a fix a second."""
    rng = random.Random(seed)
    bay_m, light_m = rng.uniform(5, 12), rng.uniform(200, 700)
    path = [(4, bay_m)] * rng.randint(0, 90) + [(4 - share, bay_m * (1 - share / 6)) for share in range(7)]
    s_m, speed_mps = 0.0, 0.0
    for stop_m in (light_m, ROAD_M):
        while s_m < stop_m:
            speed_mps = min(13, speed_mps + 1.5, math.sqrt(3 * (stop_m - s_m)) + 0.5)
            s_m += speed_mps
            path.append(on_road(s_m))
        path, speed_mps = path + path[-1:] * rng.randint(5, 50), 0.0
    x_m, y_m = path[-1]
    path += [(x_m + step**2 / 10, y_m - step) for step in range(9)]
    path += path[-1:] * rng.randint(0, 60)
    step_m, east_m, north_m, fixes = rng.uniform(0.2, 1.2), 0.0, 0.0, []
    for x_m, y_m in path:
        east_m, north_m = (rng.gauss(0.95 * error_m, step_m) for error_m in (east_m, north_m))
        fixes.append((x_m + east_m, y_m + north_m))
    return fixes
