"""CARLA's traffic lights, which show the scenario's signals. Agents and scores never read them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import carla

from agents.route import Pose, Route, wrap_angle
from orchestrator.carla_frame import from_carla
from orchestrator.scenario.sections import SignalSettings
from orchestrator.worlds.carla.road import TRAFFIC_LIGHT
from v2x.messages import Colour

_REACH_M = 20.0
_SAME_LANE_M = 2.5
_SAME_POLE_M = 3.0
_STATES = {
    Colour.GREEN: carla.TrafficLightState.Green,
    Colour.AMBER: carla.TrafficLightState.Yellow,
    Colour.RED: carla.TrafficLightState.Red,
    Colour.UNKNOWN: carla.TrafficLightState.Off,
}


class _Pole(NamedTuple):
    light: Any
    lanes: list[Pose]
    """Where it stops each lane that it governs, if the map says."""


class CarlaLights:
    """Pairs each signal with a light of the map. It is false if no signal has one."""

    def __init__(self, world: Any, signals: Sequence[SignalSettings], route: Route, road_map: Any) -> None:
        landmarks = road_map.get_all_landmarks_of_type(str(TRAFFIC_LIGHT))
        poles = [
            _Pole(light, _governed(light, landmarks, road_map))
            for light in world.get_actors().filter("traffic.traffic_light")
        ]
        self._lights = {}
        self.warnings: list[str] = []
        for signal, settings in enumerate(signals):
            if pole := _pole_at(poles, route, settings.at_m):
                self._lights[signal] = pole.light
                poles.remove(pole)
            else:
                self.warnings.append(
                    f"CARLA has no light for signals.{signal}. Cars obey it, but it is not shown."
                )
        self._shown: dict[int, Colour] = {}

    def __bool__(self) -> bool:
        return bool(self._lights)

    def show(self, colours: Sequence[Colour]) -> None:
        for signal, light in self._lights.items():
            if self._shown.get(signal) is not colours[signal]:
                self._shown[signal] = colours[signal]
                light.set_state(_STATES[colours[signal]])


def _governed(light: Any, landmarks: Sequence[Any], road_map: Any) -> list[Pose]:
    """Return where a light stops each of its lanes.

    A light outside a junction has no id. It is then taken for the map's signal that stands in its place.
    """
    if not (id_ := light.get_opendrive_id()):
        place = from_carla(light.get_transform())[:2]
        nearby = [(math.dist(from_carla(each.transform)[:2], place), each.id) for each in landmarks]
        _, id_ = min([*nearby, (_SAME_POLE_M, "")])
    lanes = [
        road_map.get_waypoint_xodr(landmark.road_id, lane, landmark.s)
        for landmark in landmarks
        if landmark.id == id_
        for ends in landmark.get_lane_validities()
        for lane in range(min(ends), max(ends) + 1)
        if lane
    ]
    return [from_carla(lane.transform) for lane in lanes if lane]


def _pole_at(poles: Sequence[_Pole], route: Route, line_m: float) -> _Pole | None:
    """Find the light of a stop line, by its lanes if the map gives them. It may stand across the junction."""
    line = route.pose_at(line_m)
    candidates = []
    for pole in poles:
        places = [
            pose
            for pose in pole.lanes
            if abs(route.project(*pose[:2], line_m).offset_m) < _SAME_LANE_M
            and abs(wrap_angle(pose.heading_rad - line.heading_rad)) < math.pi / 4
        ]
        for pose in places if pole.lanes else [from_carla(pole.light.get_transform())]:
            if (distance_m := math.dist(pose[:2], line[:2])) <= _REACH_M:
                candidates.append((distance_m, pole))
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None
