"""How one car differs from the rest of its fleet."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, GetPydanticSchema, ValidationError, create_model, model_validator

from agents.physics.car import CarSettings
from agents.physics.fuel import FuelModel
from agents.physics.idm import Idm
from agents.settings.driving import SensorSettings, Strategy
from agents.settings.follower import FollowerSettings
from agents.settings.mpc import MpcSettings
from agents.settings.paper import AdviceSettings, CaccSettings
from agents.settings.robust import RobustSettings
from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings

Model = TypeVar("Model", bound=BaseModel)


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

    strategy: Annotated[Strategy, AnyCase] = "robust"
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


def _still_fitting(shared: PluginSettings, own: PluginSettings) -> dict[str, Any]:
    """Arguments belong to a class, and a class to its source."""
    if own.file or own.module:
        return {}
    if own.class_name not in (None, shared.class_name):
        return {name: value for name, value in shared if not isinstance(value, dict)}
    return dict(shared)
