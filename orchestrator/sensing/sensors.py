"""The part of the true state that each car can sense."""

from collections.abc import Sequence

from agents.interface import Observation, RadarEcho, SignalSight
from orchestrator.scenario.model import Scenario
from orchestrator.sensing.dropouts import Dropouts
from orchestrator.sensing.gnss import GnssErrors
from orchestrator.sensing.stop_lines import StopLines
from orchestrator.worlds.interface import CarState, Surroundings
from platoonbase.seeds import stream
from v2x.messages import Colour


class Sensors:
    def __init__(self, scenario: Scenario, stop_lines: StopLines) -> None:
        self._has_radar = scenario.fleet.radar
        self._stop_lines = stop_lines
        vehicles = range(scenario.fleet.size)
        self._settings = [scenario.of_car(vehicle).sensors for vehicle in vehicles]
        self._is_human = [scenario.is_human(vehicle) for vehicle in vehicles]
        self._noise = [stream(scenario.seed, "radar", vehicle) for vehicle in vehicles]
        self._dropouts = [
            Dropouts(settings, scenario.step_s, stream(scenario.seed, "radar dropout", vehicle))
            for vehicle, settings in enumerate(self._settings)
        ]
        sigmas_m = [settings.gnss_error_m for settings in self._settings]
        self._gnss = GnssErrors(scenario.seed, sigmas_m, scenario.step_s)

    def observe(
        self, t_s: float, cars: Sequence[CarState], around: Surroundings, colours: Sequence[Colour]
    ) -> list[Observation]:
        """Once for each tick."""
        observations, errors_m = [], self._gnss.next_m()
        for vehicle, car in enumerate(cars):
            error_m = errors_m.get(vehicle)
            gap_m, ahead_mps = around.merging.get(vehicle) or (
                around.gaps_m[vehicle],
                around.ahead_mps[vehicle],
            )
            seen_to_m = car.s_m + self._settings[vehicle].camera_range_m
            sights = [
                SignalSight(line_m - car.s_m, colours[signal])
                for line_m, signal in self._stop_lines.ahead(vehicle, seen_to_m)
            ]
            observations.append(
                Observation(
                    t_s,
                    car.x_m,
                    car.y_m,
                    car.heading_rad,
                    car.speed_mps,
                    car.accel_mps2,
                    self._echo(vehicle, gap_m, car.speed_mps - ahead_mps),
                    sights[0] if sights else None,
                    tuple(sights[1:]),
                    None if error_m is None else (car.x_m + error_m[0], car.y_m + error_m[1]),
                    around.give_way_m.get(vehicle),
                )
            )
        return observations

    def _echo(self, vehicle: int, gap_m: float, closing_mps: float) -> RadarEcho | None:
        settings, is_missed = self._settings[vehicle], self._dropouts[vehicle].next_is_missed()
        if gap_m > settings.radar_range_m:
            return None
        if self._is_human[vehicle]:
            return RadarEcho(gap_m, closing_mps)
        if is_missed or not self._has_radar:
            return None
        gauss = self._noise[vehicle].gauss
        return RadarEcho(
            gauss(gap_m, settings.radar_gap_noise_m), gauss(closing_mps, settings.radar_speed_noise_mps)
        )
