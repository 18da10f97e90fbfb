"""Where the channel did something other than its settings may suggest, in words for the summary."""

from collections.abc import Iterator, Mapping

from netem.models.interface import RadioModel
from netem.settings.channel import ChannelSettings

_NOTABLE_DELIVERY = 0.05


def caveats(
    settings: ChannelSettings,
    model: RadioModel,
    lengthened: Mapping[tuple[float, float], float],
    floored: bool,
) -> Iterator[str]:
    for (loss, burst), used in sorted(lengthened.items()):
        yield f"A loss of {loss:g} cannot come in bursts of {burst:g}; they were lengthened to {used:.4g}."
    if floored:
        yield "Jitter was larger than latency. Delays stop at zero, so their mean is above latency_ms."
    if settings.model != "disc" and (cut := model.delivery_at(settings.range_m + 0.01)) >= _NOTABLE_DELIVERY:
        yield (
            f"range_m cuts the {settings.model} model off at {settings.range_m:g} m, where it still delivers "
            f"about {cut:.0%}. Raise channel.range_m to let the model decide."
        )
    if settings.table and settings.model != "table":
        yield "channel.table was not used: it needs channel.model=table."
    if settings.background.vehicles_per_km and settings.model != "80211p":
        yield "channel.background was not used: it needs channel.model=80211p."
