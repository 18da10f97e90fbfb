"""Where the channel did something other than its settings may suggest, in words for the summary."""

from collections.abc import Collection, Iterator, Mapping

from netem.models.interface import BuiltinModel
from netem.settings.channel import ANTENNA_HEIGHT_M, CV2X_ANTENNA_HEIGHT_M, ChannelSettings
from netem.settings.setup import ChannelSetup
from netem.settings.unused import unused_keys
from platoonbase.plugins.settings import PluginSettings

_NOTABLE_DELIVERY = 0.05


def caveats(
    setup: ChannelSetup,
    ours: Mapping[str, BuiltinModel],
    lengthened: Mapping[tuple[float, float], float],
    floored: bool,
    types_sent: Collection[str],
) -> Iterator[str]:
    settings = setup.settings
    for (loss, burst), used in sorted(lengthened.items()):
        yield f"A loss of {loss:g} cannot come in bursts of {burst:g}; they were lengthened to {used:.4g}."
    if floored:
        yield "Jitter was larger than latency. Delays stop at zero, so their mean is above latency_ms."
    for name, model in ours.items():
        if name != "disc" and (cut := model.delivery_at(settings.range_m + 0.01)) >= _NOTABLE_DELIVERY:
            yield (
                f"range_m cuts the {name} model off at {settings.range_m:g} m, where it still delivers "
                f"about {cut:.0%}. Raise channel.range_m to let the model decide."
            )
    if "cv2x" in ours and settings.radio.antenna_height_m is None:
        yield (
            f"Antennas are {CV2X_ANTENNA_HEIGHT_M:g} m high in cv2x and {ANTENNA_HEIGHT_M:g} m in the other "
            "models, which lose 6 dB more on a long link. To compare radios, set "
            "channel.radio.antenna_height_m."
        )
    yield from _unused(settings, ours)
    for name in setup.custom_types:
        if name not in types_sent:
            yield f"No {name} of messages.custom was sent. Only a strategy of your own can send one."


def _unused(settings: ChannelSettings, ours: Collection[str]) -> Iterator[str]:
    if settings.table and "table" not in ours:
        yield "channel.table was not used: it needs channel.model=table."
    for key, need in unused_keys(settings, ours or ["disc"]):
        if ours or not key.startswith("channel.radio."):
            yield f"{key} was not used: it needs {need}."
    if settings.custom != PluginSettings() and settings.model != "custom":
        yield "channel.custom was not used: it needs channel.model=custom."
    if not ours:
        # The data rate sets the busy ratio in every model.
        usual_radio = type(settings.radio)(rate_mbps=settings.radio.rate_mbps)
        for key, is_set in (("buildings", settings.buildings), ("radio", settings.radio != usual_radio)):
            if is_set:
                yield f"channel.{key} was not used: your model wraps none of ours."
