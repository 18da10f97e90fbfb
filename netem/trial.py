"""A trial call of a user's channel model, so that its faults show before any process is started."""

from netem.channel import Channel
from netem.interface import Antenna
from netem.settings.setup import ChannelSetup
from v2x.codec import Codec
from v2x.messages import Pcm, Sender
from v2x.reference import Reference

_SPACING_M = 10.0
_LONGEST_WAIT_S = 0.2
"""For a scheduler to let the frame go."""


def try_model(setup: ChannelSetup) -> None:
    """The first car sends a PCM. Raises InputError if the model cannot be built, RunError if it fails."""
    if setup.settings.model != "custom":
        return
    places = range(len(setup.stations))
    antennas = [Antenna(-_SPACING_M * place, 0.0, -_SPACING_M * place) for place in places]
    outboxes: list[list[bytes]] = [[] for _ in places]
    if (first := next((place for place in places if setup.stations[place].listens), None)) is not None:
        station_id = setup.stations[first].station_id
        pcm = Pcm(station_id, 0.0, station_id, 0, 0, 0.0, 4.5, 0.0, 0.0, 0.0, None)
        outboxes[first].append(Codec(Reference()).encode(pcm, Sender(0.0, 0.0)))
    channel = Channel(setup)
    for tick in range(round(_LONGEST_WAIT_S / setup.step_s) + 1):
        if channel.transmit(tick * setup.step_s, antennas, outboxes) or first is None:
            return
        outboxes = [[] for _ in places]
