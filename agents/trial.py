"""A car's first ticks on a made-up road, which show whether its plug-ins can be built and answer."""

from agents.car import Car
from agents.receiver import Receiver
from agents.route import Route
from agents.settings import VehicleSetup
from agents.trust import CustomDetector
from agents.types import Ego, Observation, RadarEcho
from agents.vehicle import Vehicle
from v2x.codec import Codec
from v2x.messages import FIRST_RSU_STATION, Colour, Pcm, Phase, Spat

_GAP_M = 20.0


def try_strategy(setup: VehicleSetup) -> None:
    """At rest on a free road, and then behind a car. Raises InputError or RunError."""
    settings, vehicle = setup.settings, Vehicle(setup)
    centre = Route(setup.route).pose_at(-settings.car.length_m / 2)
    for tick, echo in enumerate((None, RadarEcho(_GAP_M, 0.0) if settings.fleet.radar else None)):
        t_s = tick * settings.step_s
        vehicle.step(Observation(Ego(t_s, 0.0, 0.0, 0.0, 0.0, 0.0, echo), centre), [])
    vehicle.counters()


def try_detector(setup: VehicleSetup) -> None:
    """A PCM of a car that stands ahead, and a SPaT. Raises InputError or RunError."""
    settings, route, ahead = setup.settings, Route(setup.route), setup.vehicle + 1
    radio = Receiver(Codec(settings.reference), route)
    detector = CustomDetector(Car(setup.vehicle, settings, route, radio, False, setup.tolerances))
    echo, length_m = RadarEcho(_GAP_M, 0.0) if settings.fleet.radar else None, settings.car.length_m
    ego = Ego(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, echo)
    ahead_m = route.wrap(_GAP_M + length_m)
    detector.sense(ego)
    detector.check(ego, Pcm(ahead, 0.0, ahead, 0, 0, ahead_m, length_m, 0.0, 0.0, 0.0, None))
    detector.check(ego, Spat(FIRST_RSU_STATION, 0.0, 1, {1: (Phase(Colour.RED, 10.0, 10.0),)}))
