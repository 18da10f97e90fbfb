"""Lies that will not do what they seem to."""

from collections.abc import Iterator

from orchestrator.scenario.model import Scenario


def lie_cautions(scenario: Scenario) -> Iterator[str]:
    """A baseline is silent here, as it is about unused settings."""
    if scenario.strategy == "baseline":
        return
    for number, fault in enumerate(scenario.faults):
        kind, _, liar = (fault.sender or "").partition("-")
        if fault.lie is None or kind != "vehicle" or int(liar) >= scenario.fleet.size:
            continue
        if scenario.is_human(int(liar)):
            yield f"faults.{number}.lie has no effect, since car {liar} has a human driver and no radio."
        elif any(key.startswith("speed") for key in fault.lie.sizes) and _goes_by_radar(
            scenario, int(liar) + 1
        ):
            yield (
                f"The false speed of faults.{number} does not reach car {int(liar) + 1} as that of the car "
                "ahead, which `path` takes from the radar. For Plexe's, set follower.path.front_speed=radio."
            )


def _goes_by_radar(scenario: Scenario, vehicle: int) -> bool:
    if vehicle >= scenario.fleet.size or not scenario.fleet.radar or scenario.is_human(vehicle):
        return False
    follower = scenario.of_car(vehicle).follower
    return follower.law == "path" and follower.path.front_speed == "radar"
