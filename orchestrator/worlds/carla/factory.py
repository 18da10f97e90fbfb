"""Checks a scenario for CARLA, and makes that world. Planning a run does not need CARLA's client."""

from orchestrator.extras import require_carla
from orchestrator.plan import RunPlan
from orchestrator.scenario.model import Scenario
from orchestrator.worlds.interface import Replan, World, WorldFactory
from platoonbase.errors import InputError

_SET_BY_BLUEPRINT = ("length_m", "wheelbase_m", "lag_s")
_LIMITS = ("max_accel_mps2", "max_brake_mps2", "max_steer_deg")


class CarlaFactory(WorldFactory):
    def check(self, scenario: Scenario) -> None:
        """Refuse a car that differs from the others in more than lower limits.

        All cars are of one blueprint, and their pedals are calibrated for the section `car`.
        """
        super().check(scenario)
        for vehicle, own in scenario.fleet.cars.items():
            for name in sorted(own.car.model_fields_set):
                key, usual = f"fleet.cars.{vehicle}.car.{name}", getattr(scenario.car, name)
                if name in _SET_BY_BLUEPRINT:
                    raise InputError(
                        f"{key}: in CARLA all cars are of one blueprint. "
                        "Remove it, or use world.kind builtin."
                    )
                if name in _LIMITS and getattr(own.car, name) > usual:
                    raise InputError(
                        f"{key}: in CARLA no car can exceed car.{name}, which is {usual:g}. "
                        "Raise that, and give the other cars the lower limit."
                    )

    def make(self, plan: RunPlan, replan: Replan) -> World:
        require_carla("world.kind carla")
        from orchestrator.worlds.carla.world import CarlaWorld

        return CarlaWorld(plan, replan)
