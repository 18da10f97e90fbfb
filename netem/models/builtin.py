"""Our models, by name."""

from netem.interface import ChannelSetup
from netem.links import Draws, Ruler
from netem.models.cv2x import Sidelink
from netem.models.dcc import ControlledMedium
from netem.models.ieee80211p import SharedMedium
from netem.models.interface import BuiltinModel
from netem.models.propagation import Buildings, Disc, Fading, Shadowing, Table
from netem.settings import BUILTIN_MODELS


def builtin_model(name: str, setup: ChannelSetup, ruler: Ruler, draws: Draws) -> BuiltinModel:
    settings = setup.settings
    buildings = Buildings(settings.buildings)
    match name:
        case "disc":
            return Disc(buildings)
        case "table" if not setup.delivery_table:
            raise ValueError("the `table` model needs channel.table, a CSV of distance_m and delivery")
        case "table":
            return Table(setup.delivery_table, buildings, draws)
        case "cv2x":
            return Sidelink(setup, ruler, buildings, draws)
        case "80211p" if settings.dcc != "none":
            return ControlledMedium(setup, ruler, buildings, draws)
        case "80211p":
            return SharedMedium(setup, ruler, buildings, draws)
        case "shadowing":
            return Shadowing(settings.radio, buildings, draws)
        case "fading":
            return Fading(settings.radio, buildings, draws)
    raise ValueError(f"there is no model {name!r}; ours are {', '.join(BUILTIN_MODELS)}")
