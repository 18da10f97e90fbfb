"""The scenario's `fleet` keys, and how one car's settings differ from those of the rest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    Field,
    GetPydanticSchema,
    SerializationInfo,
    ValidationError,
    create_model,
    field_serializer,
    field_validator,
    model_validator,
)

from agents.physics import CarSettings, FuelModel, Idm
from agents.settings import (
    AdviceSettings,
    CaccSettings,
    ExternalSettings,
    FollowerSettings,
    KnownFleet,
    MpcSettings,
    RobustSettings,
    SensorSettings,
)
from agents.strategy_table import DEFAULT_STRATEGY, StrategyName
from platoonbase.plugins.settings import CommandSettings, PluginSettings
from platoonbase.settings import AnyCase, Settings

_Model = TypeVar("_Model", bound=BaseModel)

LOAD_KEYS = tuple(
    f"car.{name}"
    for name in ("mass_kg", "drag_coefficient", "frontal_area_m2", "rolling_coefficient", "air_density_kgpm3")
)
"""The keys that the work at the wheels depends on. A fuel model fitted to one car reads none of them."""

_EXAMPLE = "{2: {car: {mass_kg: 9000}}}"


def _without_rules_between_keys(section: type[BaseModel]) -> type[BaseModel]:
    """Return a copy of a section's model that checks each key only by itself."""
    waived: dict[str, Any] = {
        name: model_validator(mode="after")(lambda self: self)
        for name, rule in section.__pydantic_decorators__.model_validators.items()
        if rule.info.mode == "after"
    }
    return create_model(section.__name__, __base__=section, __validators__=waived) if waived else section


_PART = GetPydanticSchema(lambda section, build: build.generate_schema(_without_rules_between_keys(section)))
"""Marks a part of a section. `changed` checks the rules between its keys, with the fleet's values."""


class CarChanges(Settings):
    """The keys in which one car differs. Only those that were given count: see `Scenario.of_car`."""

    strategy: Annotated[StrategyName, AnyCase] = DEFAULT_STRATEGY
    custom: PluginSettings = PluginSettings()
    external: ExternalSettings = ExternalSettings()
    car: Annotated[CarSettings, _PART] = CarSettings()
    sensors: Annotated[SensorSettings, _PART] = SensorSettings()
    fuel: Annotated[FuelModel, _PART] = FuelModel()
    driver: Annotated[Idm, _PART] = Idm()
    mpc: Annotated[MpcSettings, _PART] = MpcSettings()
    cacc: Annotated[CaccSettings, _PART] = CaccSettings()
    advice: Annotated[AdviceSettings, _PART] = AdviceSettings()
    follower: Annotated[FollowerSettings, _PART] = FollowerSettings()
    robust: Annotated[RobustSettings, _PART] = RobustSettings()


class FleetSettings(KnownFleet):
    spacing_m: Annotated[float, Field(gt=0, le=1000)] | Annotated[Literal["own"], AnyCase] = Field(
        11.3,
        description="The distance between cars at the start, from front bumper to front bumper, up to 1000. "
        "`own` is the one that the fleet's law keeps at `start_speed_kmh`, and Ploeg's for your own code.",
    )
    start_speed_kmh: float = Field(0.0, ge=0, le=200, description="Every car's speed at time zero.")
    humans: tuple[int, ...] = Field(
        (), description="The numbers of the cars with a human driver and no radio."
    )
    platoon_gap_m: float = Field(
        0.0,
        ge=0,
        le=900,
        description="Extra distance between platoons at the start, after every `platoon_size` cars.",
    )
    cars: dict[int, CarChanges] = Field(
        {},
        description=f"Keys in which single cars differ, by the car's number, such as `{_EXAMPLE}`. "
        f"A car may have its own {', '.join(f'`{key}`' for key in CarChanges.model_fields)}.",
    )

    def car_ahead(self, vehicle: int, closed_route: bool) -> int | None:
        """Return the car that is lined up before this one. On a ring the last is before the first.

        Once the run has begun, ask the world's `Road` who is ahead.
        """
        return (vehicle - 1) % self.size if vehicle > 0 or (closed_route and self.size > 1) else None

    def key_for(self, vehicle: int | None, key: str) -> str:
        """Return the key that a message must name: the car's own if it has one, else the fleet's."""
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
        """Dump only the given keys. A default that was written out would hide the fleet's value."""
        return {number: own.model_dump(mode=info.mode, exclude_unset=True) for number, own in cars.items()}


def changed(settings: _Model, changes: BaseModel, key: str) -> _Model:
    """Apply a car's changes to settings. Raises ValueError, naming `key`, if the result is invalid."""
    if isinstance(settings, PluginSettings) and isinstance(changes, PluginSettings):
        values = _still_fitting(settings, changes)
    elif isinstance(changes, ExternalSettings) and (changes.listen or changes.command.words):
        values = dict(settings) | {"listen": None, "command": CommandSettings()}
    else:
        values = dict(settings)
    for name in sorted(changes.model_fields_set):
        value = getattr(changes, name)
        if isinstance(value, BaseModel):
            value = changed(values[name], value, f"{key}.{name}")
        elif isinstance(value, dict):
            value = values.get(name, {}) | value
        values[name] = value
    try:
        return type(settings).model_validate(values)
    except ValidationError as failure:
        problem = failure.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{key}, with the fleet's values for its other keys: {problem}") from None


def _still_fitting(shared: PluginSettings, own: PluginSettings) -> dict[str, Any]:
    """Return the fleet's plug-in keys that a car keeps. Another source or class drops the arguments."""
    if own.file or own.module:
        return {}
    if own.class_name not in (None, shared.class_name):
        return {name: value for name, value in shared if not isinstance(value, dict)}
    return dict(shared)


def differences(own: BaseModel, shared: BaseModel) -> dict[str, Any]:
    """Return a car's values that differ from the fleet's, by dotted key.

    They are ready for JSON, and a run's saved copy of the scenario gives the same.
    """
    mine, usual = (
        dict(leaf for key in CarChanges.model_fields for leaf in _leaves(key, getattr(settings, key)))
        for settings in (own, shared)
    )
    return {key: value for key, value in mine.items() if value != usual.get(key)}


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, PluginSettings | CommandSettings):
        # Saving moves and renames a folder.
        value = {name: item for name, item in value if name not in ("imports", "folder")}
    if isinstance(value, BaseModel | dict):
        for name, item in dict(value).items():
            yield from _leaves(f"{key}.{name}", item)
    elif isinstance(value, Path):
        yield key, value.name
    else:
        yield key, list(value) if isinstance(value, tuple) else value
