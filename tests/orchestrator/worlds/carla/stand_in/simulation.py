"""What the stand-in simulates: a map, its lights, a spectator and cars."""

import math
import random
from dataclasses import dataclass

import carla

from tests.orchestrator.worlds.carla.stand_in import wire
from tests.orchestrator.worlds.carla.stand_in.physics import Car

_ROAD_HALF_WIDTH_M = 4.0
_RED = 0
_ACTIVE_WITHIN_M = 2000.0
_GENERATED = "OpenDriveMap"


@dataclass
class Actor:
    id: int
    description: list
    transform: list
    car: Car | None = None
    opendrive_id: str | None = None
    light_state: int = _RED
    """What its bulbs show."""
    has_group: bool = False
    spawned_at: tuple[float, float] | None = None
    is_dormant: bool = False

    @property
    def type_id(self):
        return self.description[1]

    @property
    def is_hero(self):
        return any(name == "role_name" and "hero" in value for name, _, value in self.description[2])


class Simulation:
    def __init__(self, build, mesh_late_s, large_maps):
        self._large_maps = large_maps
        self.build, self._mesh_late_s, self._solid_from_s = build, mesh_late_s, 0.0
        self.frame, self.elapsed_s, self.episode = 4711, 0.0, 0
        self.actors = {}
        self.lights_frozen = False
        self.driven_m = 0.0
        """The farthest from its spawn point that a car has been."""
        self.map_name = self.opendrive = self._map = None
        self._random = random.Random(16)
        self._free_ids = self._random.sample(range(1, 5000), 2000)

    def load(self, name, opendrive):
        self.map_name, self.opendrive, self._map = name, opendrive, carla.Map(name, opendrive)
        self.episode, self.actors, self.lights_frozen = self.episode + 1, {}, False
        self._solid_from_s = self.elapsed_s + (self._mesh_late_s if name == _GENERATED else 0.0)
        self._add("spectator", [[1.0, 2.0, 30.0], [0.0, 0.0, 0.0]])
        for signal in self._map.get_all_landmarks_of_type("1000001"):
            place = signal.transform.location
            light = self._add("traffic.traffic_light", [[place.x, place.y, place.z], [0.0, 0.0, 0.0]])
            light.opendrive_id = signal.id
            # A town's lights stand at junctions. No map that a test sends has a junction with lights.
            light.has_group = name != _GENERATED

    def spawn(self, description, transform):
        (x, y, z), (_, yaw, _) = transform
        others = [actor.car for actor in self.actors.values() if actor.car]
        if z <= self._ground_z(x, y, z) or any(
            math.hypot(car.x - x, car.y - y) < self.build.length_m for car in others
        ):
            raise wire.RefusalError("Spawn failed because of collision at spawn position")
        actor = self._add(description[1], transform)
        actor.description, actor.car = description, Car(self.build, x, y, z, yaw)
        actor.spawned_at = x, y
        return actor

    def find(self, id_):
        if id_ not in self.actors:
            raise wire.RefusalError(f"unable to find actor {id_}")
        return self.actors[id_]

    def move(self, id_, transform):
        actor = self.find(id_)
        actor.transform = transform
        if car := actor.car:
            (car.x, car.y, car.z), car.yaw = transform[0], math.radians(transform[1][1])

    def advance(self, span_s):
        self.frame, self.elapsed_s = self.frame + 1, self.elapsed_s + span_s
        if self.map_name in self._large_maps:
            self._send_far_cars_to_sleep()
        for actor in self.actors.values():
            if (car := actor.car) and not actor.is_dormant:
                ground_z = self._ground_z(car.x, car.y, car.z)
                ahead_z = self._ground_z(car.x + math.cos(car.yaw), car.y + math.sin(car.yaw), car.z)
                car.advance(span_s, ground_z, ahead_z - ground_z if abs(ahead_z - ground_z) < 1 else 0.0)
                angles = [math.degrees(math.atan(car.grade)), math.degrees(car.yaw), 0.0]
                actor.transform = [[car.x, car.y, car.z], angles]
                self.driven_m = max(self.driven_m, math.dist(actor.spawned_at, (car.x, car.y)))
            elif actor.has_group and not self.lights_frozen:
                actor.light_state = int(self.elapsed_s / 5) % 3

    def _send_far_cars_to_sleep(self):
        """A large map has physics only around its heroes, or around the spectator if it has none."""
        actors = self.actors.values()
        centres = [each for each in actors if each.is_hero]
        centres = centres or [each for each in actors if each.type_id == "spectator"]
        for actor in actors:
            away_m = min(math.dist(actor.transform[0], centre.transform[0]) for centre in centres)
            actor.is_dormant = bool(actor.car) and away_m > _ACTIVE_WITHIN_M

    def has_cars(self):
        return any(actor.car for actor in self.actors.values())

    def states(self):
        """A light without a group has no id here, and is red whatever its bulbs show."""
        actors = list(self.actors.values())
        self._random.shuffle(actors)
        return [
            wire.actor_state(
                actor.id,
                actor.transform,
                actor.car.velocity if actor.car else (0, 0, 0),
                wire.light_details(actor.opendrive_id, self.lights_frozen, actor.light_state)
                if actor.has_group
                else b"",
                actor.is_dormant,
            )
            for actor in actors
        ]

    def _add(self, type_id, transform):
        actor = Actor(self._free_ids.pop(), [0, type_id, []], transform)
        self.actors[actor.id] = actor
        return actor

    def _ground_z(self, x, y, z):
        """Beside the road there is nothing to stand on, nor on a generated one until its mesh is built."""
        if self.elapsed_s < self._solid_from_s:
            return -math.inf
        lane = self._map.get_waypoint(carla.Location(x, y, z)).transform.location
        return lane.z if math.hypot(lane.x - x, lane.y - y) < _ROAD_HALF_WIDTH_M else -math.inf
