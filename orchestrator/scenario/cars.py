"""How one car differs from the rest of its fleet."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, GetPydanticSchema, ValidationError, create_model, model_validator

from agents.physics.car import CarSettings
from agents.physics.fuel import FuelModel
from agents.physics.idm import Idm
from agents.settings.driving import StrategyName
from agents.settings.follower import FollowerSettings
from agents.settings.mpc import MpcSettings
from agents.settings.paper import AdviceSettings, CaccSettings
from agents.settings.robust import RobustSettings
from agents.settings.sensors import SensorSettings
from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings

Model = TypeVar("Model", bound=BaseModel)

LOAD_KEYS = tuple(
    f"car.{name}"
    for name in ("mass_kg", "drag_coefficient", "frontal_area_m2", "rolling_coefficient", "air_density_kgpm3")
)
"""What the work at the wheels depends on. A model that was fitted to one car reads none of them."""


def _without_rules_between_keys(section: type[BaseModel]) -> type[BaseModel]:
    waived: dict[str, Any] = {
        name: model_validator(mode="after")(lambda self: self)
        for name, rule in section.__pydantic_decorators__.model_validators.items()
        if rule.info.mode == "after"
    }
    return create_model(section.__name__, __base__=section, __validators__=waived) if waived else section


_PART = GetPydanticSchema(lambda section, build: build.generate_schema(_without_rules_between_keys(section)))
"""Part of a section. Rules between its keys can only be judged beside the fleet's values, in `changed`."""


class CarChanges(Settings):
    """Only the keys that were given mean anything. `Scenario.of_car` has a car's settings in full."""

    strategy: Annotated[StrategyName, AnyCase] = "robust"
    custom: PluginSettings = PluginSettings()
    car: Annotated[CarSettings, _PART] = CarSettings()
    sensors: Annotated[SensorSettings, _PART] = SensorSettings()
    fuel: Annotated[FuelModel, _PART] = FuelModel()
    driver: Annotated[Idm, _PART] = Idm()
    mpc: Annotated[MpcSettings, _PART] = MpcSettings()
    cacc: Annotated[CaccSettings, _PART] = CaccSettings()
    advice: Annotated[AdviceSettings, _PART] = AdviceSettings()
    follower: Annotated[FollowerSettings, _PART] = FollowerSettings()
    robust: Annotated[RobustSettings, _PART] = RobustSettings()


def changed(settings: Model, changes: BaseModel, key: str) -> Model:
    """Raises ValueError, naming the section under `key`, if the keys do not go together."""
    if isinstance(settings, PluginSettings) and isinstance(changes, PluginSettings):
        values = _still_fitting(settings, changes)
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


def differences(own: BaseModel, shared: BaseModel) -> dict[str, Any]:
    """Of the keys that a car may have for itself. Ready for JSON, and the same from a run's saved copy."""
    mine, usual = (
        dict(leaf for key in CarChanges.model_fields for leaf in _leaves(key, getattr(settings, key)))
        for settings in (own, shared)
    )
    return {key: value for key, value in mine.items() if value != usual.get(key)}


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, PluginSettings):
        value = {name: item for name, item in value if name != "imports"}  # saving moves and renames it
    if isinstance(value, BaseModel | dict):
        for name, item in dict(value).items():
            yield from _leaves(f"{key}.{name}", item)
    elif isinstance(value, Path):
        yield key, value.name
    else:
        yield key, list(value) if isinstance(value, tuple) else value


def _still_fitting(shared: PluginSettings, own: PluginSettings) -> dict[str, Any]:
    """Arguments belong to a class, and a class to its source."""
    if own.file or own.module:
        return {}
    if own.class_name not in (None, shared.class_name):
        return {name: value for name, value in shared if not isinstance(value, dict)}
    return dict(shared)
