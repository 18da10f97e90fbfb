"""How one car differs from the rest of its fleet."""

from typing import Annotated, TypeVar

from pydantic import BaseModel, Field

from agents.physics.car import CarSettings
from agents.settings.driving import Strategy
from agents.settings.follower import FollowerSettings
from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings

Model = TypeVar("Model", bound=BaseModel)


class CarChanges(Settings):
    strategy: Annotated[Strategy, AnyCase] = Field("robust", description="How this car drives.")
    custom: PluginSettings = PluginSettings()
    car: CarSettings = CarSettings()
    follower: FollowerSettings = FollowerSettings()


def changed(settings: Model, changes: BaseModel) -> Model:
    """Only the keys that were given change."""
    given = {key: getattr(changes, key) for key in changes.model_fields_set}
    update = {
        key: changed(getattr(settings, key), value) if isinstance(value, BaseModel) else value
        for key, value in given.items()
    }
    return settings.model_copy(update=update)
