"""Spawning the fleet, all or nothing, and letting it settle."""

import difflib
import logging
from collections.abc import Sequence
from typing import Any

import carla

from agents.route import Pose
from orchestrator.plan import RunPlan, plan_run
from orchestrator.worlds.carla.frames import control_to_carla, to_carla, velocity_to_carla
from orchestrator.worlds.carla.loan import ROLE_NAME, Loan
from orchestrator.worlds.carla.site import height_m
from v2x.errors import InputError, RunError

_MID_SIZE_CARS = (
    "vehicle.toyota.prius",
    "vehicle.tesla.model3",
    "vehicle.lincoln.mkz_2020",
    "vehicle.audi.tt",
)
_DROP_M = 0.4
_CONTACT_MARGIN_M = 0.1  # in a bend, corners touch before the bumpers' middles do
_MISPLACED_M = 0.3

_log = logging.getLogger(__name__)


def line_up(loan: Loan, plan: RunPlan, road_map: Any) -> tuple[list[int], RunPlan]:
    """The actor ids, and the plan for cars of their real length. Without a map the road is flat."""
    blueprint = _blueprint(loan.world.get_blueprint_library(), plan.scenario.world.blueprint)
    answers = loan.spawn([carla.command.SpawnActor(blueprint, place) for place in _places(plan, road_map)])
    for vehicle, answer in enumerate(answers):
        if answer.error:
            raise InputError(
                f"CARLA cannot spawn vehicle-{vehicle} at s = {plan.scenario.fleet.start_m(vehicle):g} m: "
                f"{answer.error}. Clear the blocked spawn point, or change route.start_m or fleet.spacing_m."
            )
    ids = [answer.actor_id for answer in answers]
    # Reported to spare a new car the two seconds in which it ignores its throttle.
    in_gear = carla.VehicleControl(brake=1.0, manual_gear_shift=True, gear=1)
    _tick_with(loan, [carla.command.ApplyVehicleControl(id_, in_gear) for id_ in ids])

    fitted = _fitted(plan, loan.world.get_actor(ids[0]))
    commands = [carla.command.ApplyVehicleControl(id_, control_to_carla(-1.0, 0.0)) for id_ in ids]
    if abs(fitted.scenario.car.length_m - plan.scenario.car.length_m) / 2 > _MISPLACED_M:
        commands += map(carla.command.ApplyTransform, ids, _places(fitted, road_map))
    _tick_with(loan, commands)
    for _ in range(round(plan.scenario.world.settle_s / plan.scenario.step_s)):
        loan.world.tick()
    if plan.scenario.fleet.start_speed_kmh:
        _launch(loan, fitted, ids)
    return ids, fitted


def _blueprint(library: Any, wanted: str | None) -> Any:
    vehicles = {blueprint.id: blueprint for blueprint in library.filter("vehicle.*")}
    if wanted and wanted not in vehicles:
        nearest = difflib.get_close_matches(wanted, vehicles, n=3, cutoff=0)
        raise InputError(
            f"world.blueprint: the CARLA server has no {wanted}. The nearest: {', '.join(nearest)}."
        )
    cars = sorted(
        id_
        for id_, blueprint in vehicles.items()
        if not blueprint.has_attribute("number_of_wheels")
        or int(blueprint.get_attribute("number_of_wheels")) > 2
    )
    if not (names := [name for name in (wanted, *_MID_SIZE_CARS, *cars) if name in vehicles]):
        raise RunError("The CARLA server has no blueprint of a car. Use the official 0.9.16 release.")
    blueprint = vehicles[names[0]]
    if blueprint.has_attribute("role_name") and blueprint.get_attribute("role_name").is_modifiable:
        blueprint.set_attribute("role_name", ROLE_NAME)
    return blueprint


def _poses(plan: RunPlan) -> list[Pose]:
    """A flying start takes one step, so it begins that much further back."""
    scenario = plan.scenario
    back_m = scenario.car.length_m / 2 + scenario.fleet.start_speed_kmh / 3.6 * scenario.step_s
    return [
        plan.route.pose_at(scenario.fleet.start_m(vehicle) - back_m) for vehicle in range(scenario.fleet.size)
    ]


def _places(plan: RunPlan, road_map: Any) -> list[Any]:
    return [
        to_carla(pose, _DROP_M + (height_m(road_map, pose) if road_map else 0.0)) for pose in _poses(plan)
    ]


def _fitted(plan: RunPlan, actor: Any) -> RunPlan:
    box, scenario = actor.bounding_box, plan.scenario
    # A box that is not centred on the actor counts as reaching equally far both ways.
    length_m = round(2 * (box.extent.x + abs(box.location.x)) + _CONTACT_MARGIN_M, 2)
    if not 1 <= length_m <= 25 or length_m == scenario.car.length_m:
        return plan
    _log.warning("car.length_m is %g in this run, to fit CARLA's %s.", length_m, actor.type_id)
    return plan_run(
        scenario.model_copy(update={"car": scenario.car.model_copy(update={"length_m": length_m})})
    )


def _launch(loan: Loan, plan: RunPlan, ids: Sequence[int]) -> None:
    released = control_to_carla(0.0, 0.0)
    _tick_with(loan, [carla.command.ApplyVehicleControl(id_, released) for id_ in ids])
    for _ in range(round(1 / plan.scenario.step_s)):  # for the brakes to let go
        loan.world.tick()
    speed_mps = plan.scenario.fleet.start_speed_kmh / 3.6
    velocities = [velocity_to_carla(speed_mps, pose.heading_rad) for pose in _poses(plan)]
    _tick_with(loan, list(map(carla.command.ApplyTargetVelocity, ids, velocities)))


def _tick_with(loan: Loan, commands: Sequence[Any]) -> None:
    loan.client.apply_batch_sync(commands)
    loan.world.tick()
