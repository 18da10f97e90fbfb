"""Telling a damaged PCM from a true one, by the laws of motion."""

from collections import Counter

from agents.physics.route import Route
from v2x.messages import Pcm

MOST_ACCEL_MPS2 = 12.0
"""No car speeds up or brakes harder."""
_SPEED_SLACK_MPS = 0.1
_PLACE_SLACK_M = 0.3
_NO_ACCIDENT = 4
"""This many in a row are not damaged: they are what the sender says, be it true or not."""
_TURNING_HZ = 1.0
"""A GNSS error drifts slowly, but its share along the lane changes as fast as a car turns."""


class Vetting:
    """One that its sender's last rules out is damaged, unless the next one bears it out."""

    def __init__(self, route: Route, most_accel_mps2: float, tolerance_m: float = 0.0) -> None:
        self._route, self._most_accel_mps2, self._tolerance_m = route, most_accel_mps2, tolerance_m
        self._believed: dict[int, Pcm] = {}
        self._doubted: dict[int, Pcm] = {}
        self._doubts: Counter[int] = Counter()

    def believed(self, pcm: Pcm) -> Pcm:
        """This one, or its sender's last that was believed."""
        known, doubted = self._believed.get(pcm.station_id), self._doubted.get(pcm.station_id)
        if known is not None and (pcm is known or pcm is doubted):
            return known
        if known is None or self.can_follow(known, pcm) or (doubted and self.can_follow(doubted, pcm)):
            self._believed[pcm.station_id] = pcm
            self._doubted.pop(pcm.station_id, None)
            self._doubts.pop(pcm.station_id, None)
            return pcm
        self._doubted[pcm.station_id] = pcm
        self._doubts[pcm.station_id] += 1
        if self._doubts[pcm.station_id] >= _NO_ACCIDENT:
            known = self._believed[pcm.station_id] = pcm
        return known

    def can_follow(self, before: Pcm, after: Pcm) -> bool:
        span_s = after.generated_s - before.generated_s
        change_mps = max(self._most_accel_mps2, before.max_brake_mps2) * span_s + _SPEED_SLACK_MPS
        expected_m = before.route_offset_m + (before.speed_mps + after.speed_mps) / 2 * span_s
        astray_m = abs(self._route.separation_m(expected_m, after.route_offset_m))
        drift_m = self._tolerance_m * min(2.0, _TURNING_HZ * span_s)
        return (
            abs(after.speed_mps - before.speed_mps) <= change_mps
            and astray_m <= change_mps * span_s + _PLACE_SLACK_M + drift_m
        )
