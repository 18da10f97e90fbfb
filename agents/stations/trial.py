"""A car's first ticks on a made-up road, which show whether its strategy can be built and answers."""

from agents.interface import Observation, RadarEcho
from agents.physics.route import Route
from agents.settings.driving import VehicleSetup
from agents.stations.vehicle import Vehicle

_GAP_M = 20.0


def try_strategy(setup: VehicleSetup) -> None:
    """At rest on a free road, and then behind a car. Raises InputError or RunError."""
    settings, vehicle = setup.settings, Vehicle(setup)
    centre = Route(setup.route).pose_at(setup.start_m - settings.car.length_m / 2)
    for tick, echo in enumerate((None, RadarEcho(_GAP_M, 0.0) if settings.fleet.radar else None)):
        t_s = tick * settings.step_s
        vehicle.step(Observation(t_s, centre.x_m, centre.y_m, centre.heading_rad, 0.0, 0.0, echo, None), [])
    vehicle.counters()
