"""Trial calls of a vehicle before a run: to find a broken plug-in early, and to load code before a fork."""

import contextlib

from agents.car import Car
from agents.following import LAW, FollowView, make_law
from agents.receiver import Receiver
from agents.route import Route
from agents.settings import DrivingSettings, FollowerSettings, TrustSettings, VehicleSetup
from agents.strategy_table import DEFAULT_STRATEGY
from agents.trust import DETECTOR, CustomDetector
from agents.types import Ego, Observation, RadarEcho
from agents.vehicle import Vehicle
from v2x.codec import Codec
from v2x.messages import FIRST_RSU_STATION, Colour, Pcm, Phase, Spat

_GAP_M = 20.0


def try_plugin(key: str, setup: VehicleSetup) -> None:
    """Build the plug-in that a key of `DrivingSettings.plugins` names, and call it.

    Raises InputError or RunError.
    """
    if key == LAW.key:
        _try_law(setup.settings)
    elif key == DETECTOR.key:
        _try_detector(setup)
    else:
        _try_strategy(setup)


def warm_up(setup: VehicleSetup) -> None:
    """Drive a car briefly without the user's code, so that its strategy is loaded and its MPC is built."""
    settings = setup.settings
    kind = settings.strategy_kind
    strategy = DEFAULT_STRATEGY if kind.is_users or kind.is_external else settings.strategy
    robust = settings.robust.model_copy(update={"trust": TrustSettings()})
    ours = settings.model_copy(
        update={"strategy": strategy, "follower": FollowerSettings(), "robust": robust}
    )
    # What fails here fails again in the real vehicle, where it is reported under that one's name.
    with contextlib.suppress(Exception):
        _try_strategy(setup.model_copy(update={"settings": ours}))


def _try_strategy(setup: VehicleSetup) -> None:
    """Drive two ticks at rest: on a free road, and then behind a car."""
    settings = setup.settings
    centre = Route(setup.route).pose_at(-settings.car.length_m / 2)
    behind_car = _behind_car(settings, settings.step_s)
    with contextlib.closing(Vehicle(setup)) as vehicle:
        for ego in (behind_car._replace(t_s=0.0, radar=None), behind_car):
            vehicle.step(Observation(ego, centre), [])
        vehicle.counters()


def _try_detector(setup: VehicleSetup) -> None:
    """Show it the PCM of a car that stands ahead, and a SPaT."""
    settings, route, ahead = setup.settings, Route(setup.route), setup.vehicle + 1
    radio = Receiver(Codec(settings.reference, setup.custom_types), route)
    detector = CustomDetector(Car(setup.vehicle, settings, route, radio, False, setup.tolerances))
    ego, length_m = _behind_car(settings, 0.0), settings.car.length_m
    ahead_m = route.wrap(_GAP_M + length_m)
    detector.sense(ego)
    detector.check(ego, Pcm(ahead, 0.0, ahead, 0, 0, ahead_m, length_m, 0.0, 0.0, 0.0, None))
    detector.check(ego, Spat(FIRST_RSU_STATION, 0.0, 1, {1: (Phase(Colour.RED, 10.0, 10.0),)}))


def _try_law(settings: DrivingSettings) -> None:
    """Ask it once, for a car that follows steadily at the speed limit."""
    speed_mps = settings.speed_limit_mps
    speeds = ("speed_mps", "front_speed_mps", "front_told_mps", "leader_speed_mps", "speed_limit_mps")
    values = dict.fromkeys(FollowView._fields, 0.0) | dict.fromkeys(speeds, speed_mps)
    values |= {"step_s": settings.step_s, "gap_m": 2.0 + speed_mps, "age_s": 0.1, "leader_age_s": 0.1}
    if law := make_law(settings):
        law.accel_mps2(FollowView(**values))


def _behind_car(settings: DrivingSettings, t_s: float) -> Ego:
    return Ego(t_s, 0.0, 0.0, 0.0, 0.0, 0.0, RadarEcho(_GAP_M, 0.0) if settings.fleet.radar else None)
