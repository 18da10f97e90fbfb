"""The scenario's `fleet:` keys."""

from typing import Any

from pydantic import Field, SerializationInfo, field_serializer, field_validator

from agents.settings.driving import KnownFleet
from orchestrator.scenario.cars import CarChanges

_EXAMPLE = "{2: {car: {mass_kg: 9000}}}"


class FleetSettings(KnownFleet):
    spacing_m: float = Field(11.3, gt=0, le=1000, description="Front bumper to front bumper, at the start.")
    start_speed_kmh: float = Field(0.0, ge=0, le=200, description="Every car's speed at time zero.")
    humans: tuple[int, ...] = Field((), description="Numbers of the cars with a human driver and no radio.")
    platoon_gap_m: float = Field(
        0.0, ge=0, le=900, description="More room after every `platoon_size` cars at the start."
    )
    cars: dict[int, CarChanges] = Field(
        {},
        description=f"By a car's number, the keys in which it differs, such as `{_EXAMPLE}`. "
        f"It may have its own {', '.join(f'`{key}`' for key in CarChanges.model_fields)}.",
    )

    def car_ahead(self, vehicle: int, closed_route: bool) -> int | None:
        """Nobody overtakes, and on a ring the last car is ahead of the first."""
        return (vehicle - 1) % self.size if vehicle > 0 or (closed_route and self.size > 1) else None

    def key_for(self, vehicle: int | None, key: str) -> str:
        """The key that a message must name: the car's own if it has one, and else the fleet's."""
        section: Any = None if vehicle is None else self.cars.get(vehicle)
        for name in key.split("."):
            if section is None or name not in section.model_fields_set:
                return key
            section = getattr(section, name)
        return f"fleet.cars.{vehicle}.{key}"

    def known_to_cars(self) -> KnownFleet:
        return KnownFleet.model_construct(**{key: getattr(self, key) for key in KnownFleet.model_fields})

    @field_validator("cars", mode="before")
    @classmethod
    def _by_number(cls, cars: Any) -> Any:
        if not isinstance(cars, dict):
            raise ValueError(f"list the cars by their numbers, such as {_EXAMPLE}")
        numbered: dict[int, Any] = {}
        for name, changes in cars.items():
            if not (text := str(name).strip()).isdecimal() or len(text) > 9:
                raise ValueError(f"{text[:60]!r} is not a car's number. Count from 0, as in {_EXAMPLE}")
            if int(text) in numbered:
                raise ValueError(f"car {int(text)} is given twice; keep one")
            numbered[int(text)] = changes
        return {number: numbered[number] for number in sorted(numbered) if numbered[number] is not None}

    @field_serializer("cars")
    def _only_given_keys(self, cars: dict[int, CarChanges], info: SerializationInfo) -> dict[int, Any]:
        """A default that was written out would cut the car off from the fleet's value of that key."""
        return {number: own.model_dump(mode=info.mode, exclude_unset=True) for number, own in cars.items()}
