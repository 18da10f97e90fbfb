"""Our models, by name."""

from netem.models.buildings import Buildings
from netem.models.curve import Disc, Table
from netem.models.cv2x.sidelink import Sidelink
from netem.models.dcc.controlled_medium import ControlledMedium
from netem.models.interface import BuiltinModel
from netem.models.path_loss import Fading, Shadowing
from netem.models.shared_medium import SharedMedium
from netem.settings.channel import BUILTIN_MODELS
from netem.settings.setup import ChannelSetup
from netem.traffic.draws import Draws
from netem.traffic.geometry import Ruler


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
