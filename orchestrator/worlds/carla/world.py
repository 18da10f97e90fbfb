"""A CARLA server as the world."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import carla

from agents.settings import CaccSettings, VehicleSetup
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.scenario.sections import CURRENT_TOWN
from orchestrator.state import Road
from orchestrator.worlds.carla.calibration import RollingRoad, bring_to, calibrate, choose_gear
from orchestrator.worlds.carla.fleet import CarlaFleet, car_length_m, settle_cars, spawn_cars
from orchestrator.worlds.carla.lights import CarlaLights
from orchestrator.worlds.carla.road import HeightProfile, MapChoice, choose_map, road_profile
from orchestrator.worlds.carla.server import GENERATED_MAP, ServerSession, address, connect, is_timeout
from orchestrator.worlds.carriageway import Carriageway
from orchestrator.worlds.interface import Replan, World
from platoonbase.errors import InputError, RunError
from v2x.messages import Colour

_OVERSHOOT = 1.1
_LAG_TOLERANCE_S = 0.15
_PID_GAINS = ("slow_speed_gain_hz", "fast_speed_gain_hz", "speed_derivative_gain")
_SOFTENING_HZ = 3.0
"""The gains are divided by one plus this times the delay."""


class CarlaWorld(World):
    def __init__(self, plan: RunPlan, replan: Replan) -> None:
        self.plan, self._replan = plan, replan
        self._settings = plan.scenario.world
        self._session: ServerSession | None = None
        self._fleet: CarlaFleet | None = None
        self._server_hung = False

    def start(self) -> Road:
        scenario, route, load_s = self.plan.scenario, self.plan.route, self._settings.load_timeout_s
        choice = choose_map(scenario, route)
        client = connect(self._settings)
        # A cold server takes its time over whatever it does first.
        with self._reporting_failure("ticking for the first time", "load_timeout_s"):
            session = self._session = ServerSession(client, self._settings)
            with session.timeout(load_s):
                session.take_control(scenario.step_s)
        with self._reporting_failure("loading the map", "load_timeout_s"), session.timeout(load_s):
            road_map = self._load(session, choice)
        profile = HeightProfile() if choice.is_generated else road_profile(scenario, route, road_map)
        with self._reporting_failure("lining up", "load_timeout_s"), session.timeout(load_s):
            ids = spawn_cars(session, self.plan, profile)
            self._fit_length(session.world.get_actor(ids[0]))
            settle_cars(session, self.plan, profile, ids)
            self._lights = CarlaLights(session.world, scenario.signals, route, road_map)
        self._warn(*self._lights.warnings)
        with self._reporting_failure("running a tick"):
            if self._lights:
                session.freeze_lights()
            self._fleet = self._calibrate(session, ids)
        self._carriageway = Carriageway(self.plan, self._fleet.cars, holds_cars=False)
        return self._carriageway.road(self._fleet.cars)

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        assert self._fleet, "the world has not been started"
        with self._reporting_failure("running a tick"):
            self._lights.show(colours)
            self._fleet.step(controls)
        return self._carriageway.road(self._fleet.cars)

    def close(self) -> None:
        if self._session:
            try:
                self._session.restore(self._server_hung)
            except KeyboardInterrupt:  # possible after a start that failed
                self._session.restore(self._server_hung)
                raise

    def _load(self, session: ServerSession, choice: MapChoice) -> Any:
        """Load the chosen map on the server, and return it."""
        try:
            if (choice.town or "").lower() != CURRENT_TOWN:
                session.replace_map(choice.town, choice.opendrive)
        except RuntimeError as error:
            if is_timeout(error) or not choice.town:
                raise
            raise InputError(
                f"world.town: the CARLA server cannot load {choice.town} ({error}). Name one of its maps, "
                "such as Town10HD_Opt."
            ) from None
        return carla.Map(GENERATED_MAP, choice.opendrive) if choice.opendrive else session.world.get_map()

    def _calibrate(self, session: ServerSession, ids: Sequence[int]) -> CarlaFleet:
        """Calibrate the cars for the run's top speed, and bring them to their starting speed."""
        scenario = self.plan.scenario
        cars = (setup for setup in self.plan.setups if isinstance(setup, VehicleSetup))
        traced_mps = (max(trace.speeds_mps) for car in cars for trace in car.traces.values())
        top_mps = _OVERSHOOT * max(scenario.speed_limit_mps, *scenario.set_speeds_mps().values(), *traced_mps)
        gear = choose_gear(_physics(session.world.get_actor(ids[0])), top_mps, scenario.car.max_accel_mps2)
        rig = RollingRoad(session, ids, gear)
        pedals = calibrate(rig, scenario.car, scenario.step_s, top_mps)
        bring_to(rig, pedals, scenario.step_s, scenario.fleet.start_speed_kmh / 3.6)
        self._fit_gains(pedals.delay_s)
        if pedals.answer_s > scenario.car.lag_s + _LAG_TOLERANCE_S:
            self._warn(
                f"CARLA's cars take about {pedals.answer_s:.1f} s to answer their pedals, and agents count "
                "on car.lag_s. Raise it to that, or gaps are too short for a hard stop."
            )
        return CarlaFleet(session, self.plan, ids, gear, pedals)

    def _fit_length(self, actor: Any) -> None:
        """Give the scenario's cars the length of the server's."""
        car, length_m = self.plan.scenario.car, car_length_m(actor)
        if 1 <= length_m <= 25 and length_m != car.length_m:
            self._change_scenario(car=car.model_copy(update={"length_m": length_m}))
            self._warn(f"car.length_m is {length_m:g} in this run, to fit CARLA's {actor.type_id}.")

    def _fit_gains(self, delay_s: float) -> None:
        """Lower `paper`'s default PID gains, which oscillate if pedals act late. A user's are kept."""
        scenario, usual = self.plan.scenario, CaccSettings()
        has_usual_pid = all(getattr(scenario.cacc, key) == getattr(usual, key) for key in _PID_GAINS)
        ours = [kind for kind in scenario.kinds_of_car().values() if not kind.strategy_kind.is_users]
        runs_pid = any(kind.reads("cacc") and kind.follower.law == "default" for kind in ours)
        if delay_s and has_usual_pid and runs_pid:
            gains = {key: round(getattr(usual, key) / (1 + _SOFTENING_HZ * delay_s), 2) for key in _PID_GAINS}
            self._change_scenario(cacc=scenario.cacc.model_copy(update=gains))
            self._warn(
                f"CARLA's pedals act {delay_s:g} s late, so followers would oscillate. In this run "
                f"{', '.join(f'cacc.{key} is {gain:g}' for key, gain in gains.items())}."
            )

    def _change_scenario(self, **sections: object) -> None:
        """Plan the run again with these sections, and keep the warnings so far."""
        plan = self._replan(self.plan.scenario.model_copy(update=sections))
        self.plan = dataclasses.replace(
            plan, warnings=tuple(dict.fromkeys((*self.plan.warnings, *plan.warnings)))
        )

    def _warn(self, *warnings: str) -> None:
        self.plan = dataclasses.replace(self.plan, warnings=(*self.plan.warnings, *warnings))

    @contextlib.contextmanager
    def _reporting_failure(self, doing: str, timeout_key: str = "timeout_s") -> Iterator[None]:
        """Turn an error of the client into a RunError that says what was being done."""
        try:
            yield
        except RunError:
            raise
        except RuntimeError as error:
            server = f"The CARLA server at {address(self._settings)}"
            if not is_timeout(error):
                raise RunError(f"{server} failed while {doing}: {error}") from None
            self._server_hung = True
            raise RunError(
                f"{server} did not answer within {getattr(self._settings, timeout_key):g} s while {doing}. "
                f"Restart it if it hangs; if it is only slow, raise world.{timeout_key}."
            ) from None


def _physics(car: Any) -> Any:
    """Return a car's physics settings, or None if the server does not give them."""
    try:
        return car.get_physics_control()
    except RuntimeError as error:
        if is_timeout(error):
            raise
        return None
