"""Small made-up situations for the agents' tests."""

from agents.following import FollowView
from agents.route import Pose, Route
from agents.route_shape import RouteShape
from agents.settings import DrivingSettings, VehicleSetup
from agents.types import Ego, Observation, RadarEcho
from agents.vehicle import Vehicle
from v2x.codec import Codec
from v2x.messages import Colour, IntersectionMap, Lane, Pam, Pcm, Phase, Sender, Spat
from v2x.reference import Reference

CODEC = Codec(Reference())
STRAIGHT = Route(RouteShape([(0.0, 0.0), (2000.0, 0.0)], closed=False))
SQUARE = Route(RouteShape([(0.0, 0.0), (200.0, 0.0), (200.0, 200.0), (0.0, 200.0)], closed=True))


def frame(message):
    return CODEC.encode(message, Sender(0.0, 0.0))


def setup(vehicle, route=STRAIGHT, **settings):
    return VehicleSetup(vehicle=vehicle, route=route.shape, settings=DrivingSettings(**settings))


def lined_up(vehicle, t_s=0.0, size=8, spacing_m=11.3, **settings):
    """A vehicle that has heard its platoon drive up at 10 m/s, so that car 0 is at 0 m at `t_s`."""
    fleet = {"size": size} | settings.pop("fleet", {})
    car, echo = Vehicle(setup(vehicle, fleet=fleet, **settings)), RadarEcho(spacing_m - 4.5, 0.0)
    for tick in range(-30, 0):
        now_s, places_m = t_s + tick / 10, [tick - spacing_m * place for place in range(size)]
        heard = [frame(pcm(other, now_s, places_m[other])) for other in range(size) if other != vehicle]
        radar = echo if vehicle and fleet.get("radar", True) else None
        car.step(on_straight(now_s, places_m[vehicle], 10.0, radar=radar), heard)
    return car


def ego(t_s=10.0, s_m=0.0, speed_mps=10.0, **fields):
    return Ego(t_s, s_m, 0.0, 0.0, speed_mps, 0.0)._replace(**fields)


def on_straight(t_s, s_m, speed_mps, gnss_m=None, **fields):
    return Observation(ego(t_s, s_m, speed_mps, **fields), Pose(s_m - 2.25, 0.0, 0.0), gnss_m)


def pcm(station_id, t_s, s_m=0.0, speed_mps=10.0, **fields):
    return Pcm(station_id, t_s, 0, 0, station_id, s_m, 4.5, speed_mps, 0.0, 0.0, None)._replace(**fields)


def pam(members, t_s, **fields):
    return Pam(members[0], t_s, members[0], 0, tuple(members), 50.0, 10.0)._replace(**fields)


def spat(t_s, *greens_s, signal=0):
    """A fixed plan with these greens, given as (start, end), and red between them."""
    ends = [
        (colour, end_s) for green in greens_s for colour, end_s in zip(("red", "green"), green, strict=True)
    ]
    phases = tuple(Phase(Colour(colour), end_s, end_s) for colour, end_s in ends if end_s > t_s)
    return Spat(1000 + signal, t_s, signal + 1, {1: phases})


def intersection(t_s, *nodes_m, signal=0):
    return IntersectionMap(1000 + signal, t_s, signal + 1, *nodes_m[0], (Lane(1, 1, nodes_m),))


def view(**fields):
    steady = FollowView(0.0, 0.1, 10.0, 0.0, 20.0, 10.0, 0.0, 0.0, 10.0, 0.0, 0.1, 30.0)
    return steady._replace(**fields)
