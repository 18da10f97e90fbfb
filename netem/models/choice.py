"""The model that a scenario asks for."""

from netem.models.buildings import Buildings
from netem.models.curve import Disc, Table
from netem.models.interface import RadioModel
from netem.models.path_loss import Fading, Shadowing
from netem.models.shared_medium import SharedMedium
from netem.settings.setup import ChannelSetup
from netem.traffic.draws import Draws
from netem.traffic.geometry import Ruler


def radio_model(setup: ChannelSetup, ruler: Ruler, draws: Draws) -> RadioModel:
    settings = setup.settings
    buildings = Buildings(settings.buildings)
    match settings.model:
        case "disc":
            return Disc(buildings)
        case "table":
            return Table(setup.delivery_table, buildings, draws)
        case "80211p":
            return SharedMedium(setup, ruler, buildings, draws)
        case "shadowing":
            return Shadowing(settings.radio, buildings, draws)
        case "fading":
            return Fading(settings.radio, buildings, draws)
