"""What a recorded drive holds besides the road: shunting, and the drift of a standing receiver."""

import itertools
import math

import numpy as np

from orchestrator.routes.laps import spaced_indices
from orchestrator.routes.polyline import Floats, chords, norms, turns_rad

_END_ZONE_M = 100.0
_END_ZONE_SHARE = 0.25
# Over shorter steps, the scatter of a moving receiver would pass for a reversal.
_SHUNT_STEP_M = 3.0
_LONGEST_SHUNT_STEP_M = 25.0
_SHUNT_TURN_RAD = math.radians(135)
_DRIFT_TURN_RAD = math.radians(100)
_DRIFT_M = 12.0


class Ends:
    """The stretches near a track's first and last point. Only within them is a track shortened."""

    def __init__(self, points_m: Floats) -> None:
        self._ends_m = points_m[[0, -1]]
        self._zone_m = min(_END_ZONE_M, _END_ZONE_SHARE * float(norms(points_m - points_m[0]).max()))

    def without_shunting(self, points_m: Floats) -> Floats:
        for end_m in self._ends_m:
            spaced = spaced_indices(points_m[: self._in_zone(points_m, end_m) + 1], _SHUNT_STEP_M)
            if len(spaced) > 2:
                steps_m = norms(chords(points_m[spaced], closed=False))
                is_sharp = np.abs(turns_rad(points_m[spaced], closed=False))[1:-1] > _SHUNT_TURN_RAD
                is_short = np.minimum(steps_m[:-1], steps_m[1:]) <= _LONGEST_SHUNT_STEP_M
                if len(reversals := np.flatnonzero(is_sharp & is_short) + 1):
                    points_m = _from(points_m, spaced[reversals[-1]])
            points_m = points_m[::-1]
        return points_m

    def without_bend(self, points_m: Floats, bend_m: tuple[float, float]) -> Floats:
        """Cut off beyond a bend that lies near an end."""
        for end_m in self._ends_m:
            from_bend_m = norms(points_m[: self._in_zone(points_m, end_m)] - bend_m)
            if len(from_bend_m) and from_bend_m.min() < _DRIFT_M:
                points_m = _from(points_m, int(np.argmin(from_bend_m)))
            points_m = points_m[::-1]
        return points_m

    def _in_zone(self, points_m: Floats, end_m: Floats) -> int:
        """How many points come before the track first leaves the zone."""
        return int(np.argmax(norms(points_m - end_m) > self._zone_m))


def without_drift(points_m: Floats) -> Floats:
    """Bridges each place on the way where the track goes to and fro, as it does at a red light."""
    reversals = np.flatnonzero(np.abs(turns_rad(points_m, closed=False)) > _DRIFT_TURN_RAD).tolist()
    kept = np.ones(len(points_m), dtype=bool)
    for reversal, following in itertools.pairwise(reversals):
        if kept[following]:
            away = np.flatnonzero(norms(points_m - points_m[reversal]) > _DRIFT_M)
            before, after = (
                away[away < reversal].max(initial=0),
                away[away > reversal].min(initial=len(kept) - 1),
            )
            if following < after:
                kept[before + 1 : after] = False
    return points_m[kept]


def _from(points_m: Floats, index: int) -> Floats:
    """The point itself goes too, unless that would lose a long stretch of road."""
    goes = index + 2 < len(points_m) and math.dist(points_m[index], points_m[index + 1]) < _DRIFT_M
    return points_m[min(index + goes, len(points_m) - 2) :]
