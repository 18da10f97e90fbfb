"""CARLA's traffic lights, showing the scenario's signals. Agents and scoring never read them."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import carla

from agents.route import wrap_angle
from orchestrator.plan import RunPlan
from orchestrator.worlds.carla.frames import from_carla
from orchestrator.worlds.carla.road import signal_id
from v2x.messages import Colour

_REACH_M = 20.0
_SAME_LANE_M = 2.5
_STATES = {
    Colour.GREEN: carla.TrafficLightState.Green,
    Colour.AMBER: carla.TrafficLightState.Yellow,
    Colour.RED: carla.TrafficLightState.Red,
}

_log = logging.getLogger(__name__)


class Lights:
    def __init__(self, world: Any, plan: RunPlan, by_id: bool) -> None:
        found = list(world.get_actors().filter("traffic.traffic_light"))
        self._lights = {}
        for signal, settings in enumerate(plan.scenario.signals):
            if by_id:
                light = next(
                    (light for light in found if light.get_opendrive_id() == signal_id(signal)), None
                )
            else:
                light = _light_at(found, plan, settings.at_m)
            if light is None:
                _log.warning("CARLA has no light for signals.%d. Cars obey it, but it is not shown.", signal)
            else:
                self._lights[signal] = light
                found.remove(light)
        self._shown: dict[int, Colour] = {}

    def __bool__(self) -> bool:
        return bool(self._lights)

    def show(self, colours: Sequence[Colour]) -> None:
        for signal, light in self._lights.items():
            if self._shown.get(signal) is not colours[signal]:
                self._shown[signal] = colours[signal]
                light.set_state(_STATES[colours[signal]])


def _light_at(lights: Sequence[Any], plan: RunPlan, line_m: float) -> Any:
    """By the lanes that a light governs, if the map says: its pole may stand across the junction."""
    line = plan.route.pose_at(line_m)
    candidates = []
    for light in lights:
        governed = [from_carla(lane.transform) for lane in light.get_affected_lane_waypoints() if lane]
        places = [
            pose
            for pose in governed
            if abs(plan.route.project(*pose[:2], line_m).offset_m) < _SAME_LANE_M
            and abs(wrap_angle(pose.heading_rad - line.heading_rad)) < math.pi / 4
        ]
        for pose in places if governed else [from_carla(light.get_transform())]:
            if (distance_m := math.dist(pose[:2], line[:2])) <= _REACH_M:
                candidates.append((distance_m, light))
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None
