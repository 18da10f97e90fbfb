"""The car directly ahead: as the radar sees it, or as its last PCM has it."""

import math
from typing import NamedTuple

from agents.driver import Ego
from agents.neighbours.front_finder import FrontFinder
from agents.paper.reckoning import reckon


class Front(NamedTuple):
    gap_m: float
    speed_mps: float
    accel_mps2: float = 0.0
    intended_mps2: float = 0.0
    age_s: float = math.inf
    leader_id: int | None = None
    length_m: float | None = None
    told_mps: float | None = None


def with_radar(front: Front | None, ego: Ego) -> Front | None:
    """Gap and speed from the echo, where there is one."""
    if ego.radar is None:
        return front
    seen = Front(ego.radar.gap_m, max(0.0, ego.speed_mps - ego.radar.closing_mps))
    return seen if front is None else front._replace(gap_m=seen.gap_m, speed_mps=seen.speed_mps)


def by_radio(finder: FrontFinder, ego: Ego, reckoning_s: float) -> Front | None:
    """With the last PCM carried forward for at most that long."""
    if (pcm := finder.pcm) is None:
        return None
    driven_m, speed_mps = reckon(pcm, ego.t_s, reckoning_s)
    gap_m, age_s = finder.rear_m + driven_m - ego.s_m, max(0.0, ego.t_s - pcm.generated_s)
    return Front(
        gap_m,
        speed_mps,
        pcm.accel_mps2,
        pcm.intended_accel_mps2,
        age_s,
        pcm.leader_id,
        pcm.length_m,
        pcm.speed_mps,
    )
