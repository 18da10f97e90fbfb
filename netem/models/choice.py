"""Builds the channel model that a scenario asks for."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from netem.draws import Draws
from netem.fates import CAUSES
from netem.geometry import Buildings, DistanceMeasure
from netem.interface import ChannelSetup
from netem.models.custom import CustomModel
from netem.models.cv2x import Sidelink
from netem.models.dcc import ControlledMedium
from netem.models.ieee80211p import SharedMedium
from netem.models.interface import BuiltinModel, Scheduler, TableModel
from netem.models.propagation import DeliveryCurve, Disc, Fading, Shadowing
from netem.settings import BUILTIN_MODELS


class ChosenModel(NamedTuple):
    model: TableModel
    schedulers: Sequence[Scheduler]
    """In the order in which a frame passes them."""
    ours: Mapping[str, BuiltinModel]
    """The models of ours that are at work: the chosen one, or those that the user's wraps."""
    causes: Mapping[str, int]
    """The code of each cause of a drop. A user's model adds its own as the run goes."""


def choose_model(setup: ChannelSetup, measure: DistanceMeasure, draws: Draws) -> ChosenModel:
    name = setup.settings.model
    if name == "custom":
        custom = CustomModel(setup, partial(_builtin_model, setup=setup, measure=measure, draws=draws))
        return ChosenModel(custom, custom.schedulers, custom.wrapped, custom.causes)
    model = _builtin_model(name, setup, measure, draws)
    return ChosenModel(model, [model] if isinstance(model, Scheduler) else [], {name: model}, CAUSES)


def _builtin_model(name: str, setup: ChannelSetup, measure: DistanceMeasure, draws: Draws) -> BuiltinModel:
    settings = setup.settings
    buildings = Buildings(settings.buildings)
    match name:
        case "disc":
            return Disc(buildings)
        case "table" if not setup.delivery_table:
            raise ValueError("the `table` model needs channel.table, a CSV of distance_m and delivery")
        case "table":
            return DeliveryCurve(setup.delivery_table, buildings, draws)
        case "cv2x":
            return Sidelink(setup, measure, buildings, draws)
        case "80211p" if settings.dcc != "none":
            return ControlledMedium(setup, measure, buildings, draws)
        case "80211p":
            return SharedMedium(setup, measure, buildings, draws)
        case "shadowing":
            return Shadowing(settings.radio, buildings, draws)
        case "fading":
            return Fading(settings.radio, buildings, draws)
    raise ValueError(f"there is no model {name!r}; ours are {', '.join(BUILTIN_MODELS)}")
