"""A CARLA server as the world."""

import contextlib
from collections.abc import Iterator, Sequence

from agents.node import Control
from orchestrator.plan import RunPlan
from orchestrator.worlds.carla.lights import Lights
from orchestrator.worlds.carla.lineup import line_up
from orchestrator.worlds.carla.loan import Loan
from orchestrator.worlds.carla.server import address, connect, is_timeout
from orchestrator.worlds.carla.site import Site, check_on_road, choose_site
from orchestrator.worlds.carla.traffic import Traffic
from orchestrator.worlds.interface import CarState
from orchestrator.worlds.settings import CURRENT_TOWN
from v2x.errors import InputError, RunError
from v2x.messages import Colour


class CarlaWorld:
    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        self._settings = plan.scenario.world
        self._loan: Loan | None = None
        self._traffic: Traffic | None = None
        self._server_hung = False

    def start(self) -> list[CarState]:
        site = choose_site(self.plan)
        client = connect(self._settings)
        with self._explained("ticking for the first time"):
            loan = self._loan = Loan(client, self._settings)
            loan.take_over(self.plan.scenario.step_s)
        if (site.town or "").lower() != CURRENT_TOWN:
            with self._explained("loading the map", "load_timeout_s"):
                self._load(loan, site)
        with self._explained("ticking to line the cars up"):
            road_map = None if site.is_generated else loan.world.get_map()
            if road_map:
                check_on_road(self.plan, road_map)
            ids, self.plan = line_up(loan, self.plan, road_map)
            self._lights = Lights(loan.world, self.plan, by_id=site.is_generated)
            if self._lights:
                loan.freeze_lights()
            self._traffic = Traffic(loan, self.plan, ids)
        return self._traffic.cars

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> list[CarState]:
        assert self._traffic, "the world has not been started"
        with self._explained("running a tick"):
            self._lights.show(colours)
            self._traffic.step(controls)
        return self._traffic.cars

    def close(self) -> None:
        if self._traffic:
            self._traffic.warn_if_slower_than_promised()
        if self._loan:
            try:
                self._loan.give_back(self._server_hung)
            except KeyboardInterrupt:  # possible after a start that failed
                self._loan.give_back(self._server_hung)
                raise

    def _load(self, loan: Loan, site: Site) -> None:
        try:
            loan.replace_map(site.town, site.opendrive)
        except RuntimeError as error:
            if is_timeout(error) or not site.town:
                raise
            raise InputError(
                f"world.town: the CARLA server cannot load {site.town} ({error}). Name one of its maps, "
                "such as Town10HD_Opt."
            ) from None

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
