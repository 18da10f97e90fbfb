"""The fleet on the server before time zero: it drives, and is put back in its places at every tick."""

from collections.abc import Sequence
from typing import Any

import carla

from orchestrator.carla_client.frames import control_to_carla, from_carla, speed_from_carla, velocity_to_carla
from orchestrator.worlds.carla.brakes import Push
from orchestrator.worlds.carla.takeover import Takeover


class RollingRoad:
    def __init__(self, takeover: Takeover, ids: Sequence[int], gear: int) -> None:
        self._takeover, self._ids, self._gear = takeover, ids, gear
        self._places: list[Any] = [car.get_transform() for car in takeover.cars(ids)]
        self._headings_rad = [from_carla(place).heading_rad for place in self._places]
        self.speeds_mps = [0.0] * len(ids)

    def step(self, pushes: Sequence[Push], from_mps: float | None = None) -> None:
        commands = []
        for vehicle, (id_, push) in enumerate(zip(self._ids, pushes, strict=True)):
            speed_mps = self.speeds_mps[vehicle] if from_mps is None else from_mps
            velocity = velocity_to_carla(max(0.0, speed_mps - push.assist_mps), self._places[vehicle])
            commands += [
                carla.command.ApplyTransform(id_, self._places[vehicle]),
                carla.command.ApplyTargetVelocity(id_, velocity),
                carla.command.ApplyVehicleControl(
                    id_, control_to_carla(push.throttle, push.brake, 0.0, self._gear)
                ),
            ]
        self._takeover.tick_with(commands)
        self.speeds_mps = [
            speed_from_carla(car.get_velocity(), heading_rad)
            for car, heading_rad in zip(self._takeover.cars(self._ids), self._headings_rad, strict=True)
        ]
