"""The model that a scenario asks for."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from netem.interface import ChannelSetup
from netem.links import CAUSES, Draws, Ruler
from netem.models.builtin import builtin_model
from netem.models.custom import CustomModel
from netem.models.interface import BuiltinModel, Scheduler, TableModel


class ChosenModel(NamedTuple):
    model: TableModel
    schedulers: Sequence[Scheduler]
    """In the order in which a frame passes them."""
    ours: Mapping[str, BuiltinModel]
    """The models of ours that are at work: the chosen one, or those that the user's wraps."""
    causes: Mapping[str, int]
    """The code of each cause of a drop. A user's model adds its own as the run goes."""


def choose_model(setup: ChannelSetup, ruler: Ruler, draws: Draws) -> ChosenModel:
    name = setup.settings.model
    if name == "custom":
        custom = CustomModel(setup, partial(builtin_model, setup=setup, ruler=ruler, draws=draws))
        return ChosenModel(custom, custom.schedulers, custom.wrapped, custom.causes)
    model = builtin_model(name, setup, ruler, draws)
    return ChosenModel(model, [model] if isinstance(model, Scheduler) else [], {name: model}, CAUSES)
