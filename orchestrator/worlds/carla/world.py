"""A CARLA server as the world."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import carla

from agents.settings import VehicleSetup
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.scenario.sections import CURRENT_TOWN
from orchestrator.state import Road
from orchestrator.worlds.carla.cars import RollingRoad, Traffic, bring_to, calibrate, fit_to_delay, line_up
from orchestrator.worlds.carla.pedals import choose_gear
from orchestrator.worlds.carla.road import Lights, Profile, Site, choose_site, road_profile
from orchestrator.worlds.carla.server import GENERATED_MAP, Takeover, address, connect, is_timeout
from orchestrator.worlds.interface import Replan, World, single_file
from platoonbase.errors import InputError, RunError
from v2x.messages import Colour

_OVERSHOOT = 1.1
_LAG_TOLERANCE_S = 0.15


class CarlaWorld(World):
    def __init__(self, plan: RunPlan, replan: Replan) -> None:
        self.plan, self._replan = plan, replan
        self._settings = plan.scenario.world
        self._takeover: Takeover | None = None
        self._traffic: Traffic | None = None
        self._server_hung = False

    def start(self) -> Road:
        site = choose_site(self.plan)
        client = connect(self._settings)
        # A cold server takes its time over whatever it does first.
        with self._explained("ticking for the first time", "load_timeout_s"):
            takeover = self._takeover = Takeover(client, self._settings)
            with takeover.patient(self._settings.load_timeout_s):
                takeover.take_over(self.plan.scenario.step_s)
        with (
            self._explained("loading the map", "load_timeout_s"),
            takeover.patient(self._settings.load_timeout_s),
        ):
            road_map = self._load(takeover, site)
        profile = Profile() if site.is_generated else road_profile(self.plan, road_map)
        with self._explained("lining up", "load_timeout_s"), takeover.patient(self._settings.load_timeout_s):
            ids, self.plan = line_up(takeover, self.plan, self._replan, profile)
            self._lights = Lights(takeover.world, self.plan, road_map)
        self._warn(*self._lights.warnings)
        with self._explained("running a tick"):
            if self._lights:
                takeover.freeze_lights()
            self._traffic = self._get_going(takeover, ids)
        return single_file(self.plan, self._traffic.cars)

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        assert self._traffic, "the world has not been started"
        with self._explained("running a tick"):
            self._lights.show(colours)
            self._traffic.step(controls)
        return single_file(self.plan, self._traffic.cars)

    def close(self) -> None:
        if self._takeover:
            try:
                self._takeover.give_back(self._server_hung)
            except KeyboardInterrupt:  # possible after a start that failed
                self._takeover.give_back(self._server_hung)
                raise

    def _load(self, takeover: Takeover, site: Site) -> Any:
        """Returns the map."""
        try:
            if (site.town or "").lower() != CURRENT_TOWN:
                takeover.replace_map(site.town, site.opendrive)
        except RuntimeError as error:
            if is_timeout(error) or not site.town:
                raise
            raise InputError(
                f"world.town: the CARLA server cannot load {site.town} ({error}). Name one of its maps, "
                "such as Town10HD_Opt."
            ) from None
        return carla.Map(GENERATED_MAP, site.opendrive) if site.opendrive else takeover.world.get_map()

    def _get_going(self, takeover: Takeover, ids: Sequence[int]) -> Traffic:
        scenario = self.plan.scenario
        start_kmh = scenario.fleet.start_speed_kmh
        scripted_kmh = ((step.speed_kmh or 0.0) + step.sine_kmh for step in scenario.script)
        traces = (
            each
            for setup in self.plan.setups
            if isinstance(setup, VehicleSetup)
            for each in setup.traces.values()
        )
        traced_kmh = (3.6 * max(trace.speeds_mps) for trace in traces)
        top_mps = _OVERSHOOT * max(scenario.speed_limit_kmh, start_kmh, *scripted_kmh, *traced_kmh) / 3.6
        gear = choose_gear(_physics(takeover.world.get_actor(ids[0])), top_mps, scenario.car.max_accel_mps2)
        rig = RollingRoad(takeover, ids, gear)
        pedals = calibrate(rig, scenario.car, scenario.step_s, top_mps)
        bring_to(rig, pedals, scenario.step_s, start_kmh / 3.6)
        self.plan = fit_to_delay(self.plan, self._replan, pedals.delay_s)
        if pedals.answer_s > scenario.car.lag_s + _LAG_TOLERANCE_S:
            self._warn(
                f"CARLA's cars take about {pedals.answer_s:.1f} s to answer their pedals, and agents count "
                "on car.lag_s. Raise it to that, or gaps are too short for a hard stop."
            )
        return Traffic(takeover, self.plan, ids, gear, pedals)

    def _warn(self, *warnings: str) -> None:
        self.plan = dataclasses.replace(self.plan, warnings=(*self.plan.warnings, *warnings))

    @contextlib.contextmanager
    def _explained(self, doing: str, timeout_key: str = "timeout_s") -> Iterator[None]:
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
    try:
        return car.get_physics_control()
    except RuntimeError as error:
        if is_timeout(error):
            raise
        return None
