"""Loading, before a fork, all that the stations would otherwise each load for themselves."""

import contextlib

import agents.process.shell  # noqa: F401
from agents.interface import Observation
from agents.physics.route import Route
from agents.settings.driving import RoadsideSetup, VehicleSetup
from agents.settings.follower import FollowerSettings
from agents.stations.vehicle import Vehicle
from v2x.codec import preload


def preload_stations(setup_json: str) -> None:
    """One tick of the first car, which leads and so builds the MPC. No code of the user's runs here."""
    preload()
    RoadsideSetup.model_rebuild()
    setup = VehicleSetup.model_validate_json(setup_json)
    strategy = "robust" if setup.settings.strategy == "custom" else setup.settings.strategy
    settings = setup.settings.model_copy(update={"strategy": strategy, "follower": FollowerSettings()})
    centre = Route(setup.route).pose_at(-settings.car.length_m / 2)
    # What fails here fails again in the real vehicle, where it is reported under that one's name.
    with contextlib.suppress(Exception):
        vehicle = Vehicle(setup.model_copy(update={"settings": settings}))
        vehicle.step(Observation(0.0, centre.x_m, centre.y_m, centre.heading_rad, 0.0, 0.0, None, None), [])
