"""Spawning the fleet on the server, and letting it settle on the road."""

import difflib
import itertools
import time
from collections.abc import Sequence
from typing import Any

import carla

from orchestrator.carla_frame import (
    control_to_carla,
    to_carla,
)
from orchestrator.plan import RunPlan
from orchestrator.worlds.carla.road import HeightProfile
from orchestrator.worlds.carla.server import ROLE_NAME, ServerSession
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
_UNSETTLED_MPS = 1.0


def spawn_cars(session: ServerSession, plan: RunPlan, profile: HeightProfile) -> list[int]:
    """Spawn the whole fleet with its brakes on, and return the actor ids."""
    blueprint = _blueprint(session.world.get_blueprint_library(), plan.scenario.world.blueprint)
    answers = session.spawn([carla.command.SpawnActor(blueprint, place) for place in _places(plan, profile)])
    for vehicle, answer in enumerate(answers):
        if answer.error:
            raise InputError(
                f"CARLA cannot spawn vehicle-{vehicle} at s = {plan.scenario.start_m(vehicle):g} m: "
                f"{answer.error}. Clear the blocked spawn point, or change route.start_m or fleet.spacing_m."
            )
    ids = [answer.actor_id for answer in answers]
    parked = control_to_carla(throttle=0.0, brake=1.0, left=0.0, gear=1)
    session.tick_with([carla.command.ApplyVehicleControl(id_, parked) for id_ in ids])
    return ids


def car_length_m(actor: Any) -> float:
    """Return a car's length. A box that is not centred on the actor counts as equally long both ways."""
    box = actor.bounding_box
    return float(round(2 * (box.extent.x + abs(box.location.x)) + _CONTACT_MARGIN_M, 2))


def settle_cars(session: ServerSession, plan: RunPlan, profile: HeightProfile, ids: Sequence[int]) -> None:
    """Put the cars in their places, and wait until they rest on the road."""
    # A generated road is made solid in the background. Until then cars fall through it.
    places, deadline_s = _places(plan, profile), time.monotonic() + plan.scenario.world.load_timeout_s
    while (sunk := _set_down(session, plan, ids, places)) is not None:
        if time.monotonic() > deadline_s:
            raise RunError(
                f"vehicle-{sunk} keeps falling through CARLA's road at its start. Check that the map has "
                "road there. If the server is still building it, raise world.load_timeout_s."
            )


def _set_down(session: ServerSession, plan: RunPlan, ids: Sequence[int], places: Sequence[Any]) -> int | None:
    """Drop the cars onto their places and let them settle. Return a car that fell through, or None."""
    at_rest = [carla.command.ApplyTargetVelocity(id_, carla.Vector3D()) for id_ in ids]
    session.tick_with([*map(carla.command.ApplyTransform, ids, places), *at_rest])
    for step in itertools.count(1):
        cars = session.cars(ids)
        for vehicle, (car, place) in enumerate(zip(cars, places, strict=True)):
            if car.get_transform().location.z < place.location.z - _SUNK_M:
                return vehicle
        is_falling = any(car.get_velocity().z < -_UNSETTLED_MPS for car in cars)
        if step * plan.scenario.step_s >= plan.scenario.world.settle_s and not is_falling:
            break
        session.world.tick()
    return None


def _blueprint(library: Any, wanted: str | None) -> Any:
    """Return the wanted blueprint, or else that of a mid-size car, or of any car."""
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


def _places(plan: RunPlan, profile: HeightProfile) -> list[Any]:
    """Return where each car is dropped. A flying start begins one step further back."""
    scenario = plan.scenario
    back_m = scenario.car.length_m / 2 + scenario.fleet.start_speed_kmh / 3.6 * scenario.step_s
    centres_m = (scenario.start_m(vehicle) - back_m for vehicle in range(scenario.fleet.size))
    return [
        to_carla(plan.route.pose_at(s_m), profile.height_m(s_m) + _DROP_M, profile.pitch_rad(s_m))
        for s_m in centres_m
    ]
