"""The scenario's `fleet:` keys."""

from typing import Any

from pydantic import Field, SerializationInfo, field_serializer, field_validator

from agents.settings import driving
from orchestrator.scenario.cars import CarChanges

_EXAMPLE = "{2: {car: {mass_kg: 9000}}}"


class FleetSettings(driving.FleetSettings):
    cars: dict[int, CarChanges] = Field(
        {},
        description=f"By a car's number, the keys in which it differs, such as `{_EXAMPLE}`. "
        f"It may have its own {', '.join(f'`{key}`' for key in CarChanges.model_fields)}.",
    )

    @property
    def all_humans(self) -> tuple[int, ...]:
        """Those in `humans`, and those whose own strategy is the baseline."""
        return (*self.humans, *(number for number, own in self.cars.items() if own.strategy == "baseline"))

    def first_platoon(self, vehicle: int) -> tuple[int, ...]:
        """The equipped cars lined up with this one, unbroken by a human driver."""
        block_start = vehicle - vehicle % self.platoon_size
        block_end = min(block_start + self.platoon_size, self.size)
        humans = self.all_humans
        first = max([block_start, *(human + 1 for human in humans if human < vehicle)])
        end = min([block_end, *(human for human in humans if human > vehicle)])
        return tuple(range(first, end))

    def key_for(self, vehicle: int | None, key: str) -> str:
        """The key that a message must name: the car's own if it has one, and else the fleet's."""
        section: Any = None if vehicle is None else self.cars.get(vehicle)
        for name in key.split("."):
            if section is None or name not in section.model_fields_set:
                return key
            section = getattr(section, name)
        return f"fleet.cars.{vehicle}.{key}"

    def known_to_cars(self) -> driving.FleetSettings:
        values: dict[str, Any] = dict(self) | {"humans": self.all_humans}
        told = {key: values[key] for key in driving.FleetSettings.model_fields}
        return driving.FleetSettings.model_construct(**told)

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
