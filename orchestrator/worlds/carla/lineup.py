"""Spawning the fleet, all or nothing, and letting it settle."""

import difflib
import itertools
import time
from collections.abc import Sequence
from typing import Any

import carla

from orchestrator.carla_client.frames import control_to_carla, to_carla
from orchestrator.planning.plan import RunPlan
from orchestrator.worlds.carla.fitting import with_sections
from orchestrator.worlds.carla.site import Profile
from orchestrator.worlds.carla.takeover import ROLE_NAME, Takeover
from platoonbase.errors import InputError, RunError

_MID_SIZE_CARS = (
    "vehicle.toyota.prius",
    "vehicle.tesla.model3",
    "vehicle.lincoln.mkz_2020",
    "vehicle.audi.tt",
)
_DROP_M = 0.4
_CONTACT_MARGIN_M = 0.1  # in a bend, corners touch before the bumpers' middles do
_SUNK_M = 2.0
_FALLING_MPS = 1.0


def line_up(takeover: Takeover, plan: RunPlan, profile: Profile) -> tuple[list[int], RunPlan]:
    """The actor ids, and the plan for cars of their real length."""
    blueprint = _blueprint(takeover.world.get_blueprint_library(), plan.scenario.world.blueprint)
    answers = takeover.spawn([carla.command.SpawnActor(blueprint, place) for place in _places(plan, profile)])
    for vehicle, answer in enumerate(answers):
        if answer.error:
            raise InputError(
                f"CARLA cannot spawn vehicle-{vehicle} at s = {plan.scenario.start_m(vehicle):g} m: "
                f"{answer.error}. Clear the blocked spawn point, or change route.start_m or fleet.spacing_m."
            )
    ids = [answer.actor_id for answer in answers]
    parked = control_to_carla(throttle=0.0, brake=1.0, left=0.0, gear=1)
    takeover.tick_with([carla.command.ApplyVehicleControl(id_, parked) for id_ in ids])
    plan = _fitted(plan, takeover.world.get_actor(ids[0]))

    # A generated road is made solid in the background. Until then cars fall through it.
    places, deadline_s = _places(plan, profile), time.monotonic() + plan.scenario.world.load_timeout_s
    while (sunk := _set_down(takeover, plan, ids, places)) is not None:
        if time.monotonic() > deadline_s:
            raise RunError(
                f"vehicle-{sunk} keeps falling through CARLA's road at its start. Check that the map has "
                "road there. If the server is still building it, raise world.load_timeout_s."
            )
    return ids, plan


def _set_down(takeover: Takeover, plan: RunPlan, ids: Sequence[int], places: Sequence[Any]) -> int | None:
    """Drops the cars onto their places and lets them settle. Returns a car that found no road there."""
    at_rest = [carla.command.ApplyTargetVelocity(id_, carla.Vector3D()) for id_ in ids]
    takeover.tick_with([*map(carla.command.ApplyTransform, ids, places), *at_rest])
    for step in itertools.count(1):
        cars = takeover.cars(ids)
        for vehicle, (car, place) in enumerate(zip(cars, places, strict=True)):
            if car.get_transform().location.z < place.location.z - _SUNK_M:
                return vehicle
        is_falling = any(car.get_velocity().z < -_FALLING_MPS for car in cars)
        if step * plan.scenario.step_s >= plan.scenario.world.settle_s and not is_falling:
            break
        takeover.world.tick()
    return None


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


def _places(plan: RunPlan, profile: Profile) -> list[Any]:
    """Return where each car is dropped. A flying start begins one step further back."""
    scenario = plan.scenario
    back_m = scenario.car.length_m / 2 + scenario.fleet.start_speed_kmh / 3.6 * scenario.step_s
    centres_m = (scenario.start_m(vehicle) - back_m for vehicle in range(scenario.fleet.size))
    return [
        to_carla(plan.route.pose_at(s_m), profile.height_m(s_m) + _DROP_M, profile.pitch_rad(s_m))
        for s_m in centres_m
    ]


def _fitted(plan: RunPlan, actor: Any) -> RunPlan:
    box, scenario = actor.bounding_box, plan.scenario
    # A box that is not centred on the actor counts as reaching equally far both ways.
    length_m = round(2 * (box.extent.x + abs(box.location.x)) + _CONTACT_MARGIN_M, 2)
    if not 1 <= length_m <= 25 or length_m == scenario.car.length_m:
        return plan
    told = f"car.length_m is {length_m:g} in this run, to fit CARLA's {actor.type_id}."
    return with_sections(plan, told, car=scenario.car.model_copy(update={"length_m": length_m}))
