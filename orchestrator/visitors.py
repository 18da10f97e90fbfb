"""The stations on the air that are no nodes of ours: those of other stacks, and SUMO's equipped cars."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.route import Route
from agents.types import Event
from netem.interface import MOST_VISITORS, OUTSIDE, TRAFFIC, Antenna, Heard, Visitor
from orchestrator.bridge.sources import Bridge, Replay
from orchestrator.bridge.stations import OutsideStation, OutsideStations
from orchestrator.plan import RunPlan
from orchestrator.state import EquippedCar, Road, RoadUser
from platoonbase.bounds import clamp
from platoonbase.seeds import derive_seed
from v2x.codec import MAX_SPEED_MPS, Codec
from v2x.messages import FIRST_TRAFFIC_STATION, Sender
from v2x.messages.cam import VehicleState
from v2x.messages.services import VehicleServices

_TRAFFIC_IDS = range(FIRST_TRAFFIC_STATION, 2 * FIRST_TRAFFIC_STATION)
_ON_ROUTE_M = 25.0
_SAMPLE_M, _MOST_SAMPLES = 10.0, 2000


class _Sending(NamedTuple):
    place: int
    x_m: float
    y_m: float
    frames: list[bytes]


class VisitorTick(NamedTuple):
    """What the visitors bring to one tick."""

    on_air: Sequence[Visitor] = ()
    outside: Sequence[RoadUser] = ()
    """The outside stations, for maps."""
    events: Sequence[Event] = ()
    recorded: str = ""
    """From a live bridge: the line to add to its recording."""


class Visitors:
    """Puts a run's visitors on the air. At each tick call `arrive`, and then `hear`."""

    def __init__(self, plan: RunPlan, bridge: Bridge | None) -> None:
        names = [station.name for station in plan.channel.stations]
        self._traffic = _TrafficRadios(plan, names.index(TRAFFIC)) if TRAFFIC in names else None
        self._bridge = bridge
        self._stations: OutsideStations | None = None
        if recording := plan.scenario.outside.recording:
            self._source = bridge or Replay(recording)
            self._stations = OutsideStations(plan, _TRAFFIC_IDS if self._traffic else ())
            self._first_outside = names.index(f"{OUTSIDE}-0")
        self._locator = _RouteLocator(plan.route) if self._traffic or self._stations else None

    def arrive(self, t_s: float, road: Road) -> VisitorTick:
        """Return who is on the air, with their frames. With a live bridge, wait until the tick is due."""
        if self._locator is None:
            return VisitorTick()
        sending, tick = self._traffic.send(t_s, road.equipped) if self._traffic else [], VisitorTick()
        if stations := self._stations:
            stations.begin(t_s)
            intake = stations.end(self._source.feed(t_s, stations))
            on_air = stations.on_air()
            sending += (self._outside_sending(station, road.cars) for station in on_air)
            users = [station.as_road_user() for station in on_air]
            tick = VisitorTick((), users, stations.events, intake.line() if self._bridge else "")
        along_m = self._locator.along_m([each.x_m for each in sending], [each.y_m for each in sending])
        visitors = [
            Visitor(place, Antenna(x_m, y_m, s_m), frames)
            for (place, x_m, y_m, frames), s_m in zip(sending, along_m, strict=True)
        ]
        return tick._replace(on_air=visitors)

    def hear(self, heard: Heard) -> None:
        if self._stations and self._bridge:
            indices, first = dict(heard.inboxes), self._first_outside
            inboxes = {each.address: indices.get(first + each.number, ()) for each in self._stations.on_air()}
            self._bridge.send(heard.frames, inboxes)

    def summary(self) -> dict[str, Any]:
        """Return their sections of summary.json."""
        outside = {"outside": self._stations.summary()} if self._stations else {}
        return outside | ({"equipped": self._traffic.summary()} if self._traffic else {})

    def warnings(self) -> Iterator[str]:
        for part in (self._stations, self._traffic):
            yield from part.warnings() if part else ()

    def _outside_sending(self, station: OutsideStation, cars: Sequence[RoadUser]) -> _Sending:
        x_m, y_m = station.sender[:2]
        station.nearest_m = min(
            station.nearest_m, *(math.hypot(car.x_m - x_m, car.y_m - y_m) for car in cars)
        )
        return _Sending(self._first_outside + station.number, x_m, y_m, station.outbox)


@dataclass
class _Radio:
    place: int
    station_id: int
    from_s: float
    """Each starts within its own second, or cars at rest would all send in the same tick."""
    services: VehicleServices


class _TrafficRadios:
    """Sends the CAMs and brake lights of SUMO's equipped cars. Each has a place in netem while it is near."""

    def __init__(self, plan: RunPlan, first_place: int) -> None:
        self._codec, self._seed = Codec(plan.scenario.reference), plan.scenario.seed
        self._free = deque(range(first_place, first_place + MOST_VISITORS[TRAFFIC]))
        """The place that has been free for longest comes first, so that its old frames are forgotten."""
        self._radios: dict[str, _Radio] = {}
        self._ids: dict[str, int] = {}
        self._ticks = self._car_ticks = self._most_cars = 0

    def send(self, t_s: float, cars: Sequence[EquippedCar]) -> list[_Sending]:
        present = {car.name for car in cars}
        self._free += [self._radios.pop(name).place for name in list(self._radios) if name not in present]
        self._ticks, self._car_ticks = self._ticks + 1, self._car_ticks + len(cars)
        self._most_cars = max(self._most_cars, len(cars))
        return [
            self._sending(t_s, car, self._radios.get(car.name) or self._new_radio(t_s, car.name))
            for car in cars
        ]

    def summary(self) -> dict[str, Any]:
        mean = round(self._car_ticks / max(self._ticks, 1), 1)
        return {"cars": len(self._ids), "mean_on_air": mean, "most_on_air": self._most_cars}

    def warnings(self) -> Iterator[str]:
        if self._most_cars >= MOST_VISITORS[TRAFFIC]:
            yield f"At times only the {self._most_cars:,} equipped cars nearest to the fleet were on the air."

    def _new_radio(self, t_s: float, name: str) -> _Radio:
        station_id = self._ids.setdefault(name, _TRAFFIC_IDS[len(self._ids) % len(_TRAFFIC_IDS)])
        from_s = t_s + derive_seed(self._seed, "first CAM", name) / 2**64
        self._radios[name] = _Radio(self._free.popleft(), station_id, from_s, VehicleServices(True, True))
        return self._radios[name]

    def _sending(self, t_s: float, car: EquippedCar, radio: _Radio) -> _Sending:
        half_m, heading_rad = car.length_m / 2, car.heading_rad
        x_m, y_m = car.x_m - half_m * math.cos(heading_rad), car.y_m - half_m * math.sin(heading_rad)
        frames = []
        if t_s >= radio.from_s and (due := radio.services.due(VehicleState(radio.station_id, t_s, *car[1:]))):
            sender = Sender(x_m, y_m, clamp(car.speed_mps, 0.0, MAX_SPEED_MPS), heading_rad, car.station_type)
            frames = [self._codec.encode(message, sender) for message in due]
        return _Sending(radio.place, x_m, y_m, frames)


class _RouteLocator:
    """Finds where visitors are along the route, for the background senders and the zones that lie on it."""

    def __init__(self, route: Route) -> None:
        from_m = 0.0 if route.closed else -route.shape.origin_m
        count = min(_MOST_SAMPLES, math.ceil((route.length_m - from_m) / _SAMPLE_M) + 1)
        self._s_m = np.linspace(from_m, route.length_m, count)
        self._x_m, self._y_m, self._heading_rad, _ = route.line_at(self._s_m).T
        self._half_step_m = (self._s_m[1] - self._s_m[0]) / 2

    def along_m(self, x_m: Sequence[float], y_m: Sequence[float]) -> list[float]:
        """Return each point's place along the route, or NaN if it is off the route."""
        east_m, north_m = np.subtract.outer(x_m, self._x_m), np.subtract.outer(y_m, self._y_m)
        nearest = (east_m * east_m + north_m * north_m).argmin(axis=1)
        east_m, north_m = (each[np.arange(len(nearest)), nearest] for each in (east_m, north_m))
        cos, sin = np.cos(self._heading_rad[nearest]), np.sin(self._heading_rad[nearest])
        ahead_m, aside_m = east_m * cos + north_m * sin, north_m * cos - east_m * sin
        is_on_route = np.hypot(np.maximum(np.abs(ahead_m) - self._half_step_m, 0), aside_m) <= _ON_ROUTE_M
        found: list[float] = np.where(is_on_route, self._s_m[nearest] + ahead_m, np.nan).round(3).tolist()
        return found
