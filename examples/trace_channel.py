"""A channel that replays a per-packet loss trace, such as one from a field test.

    platoonlab run examples/trace_channel.yaml

The CSV has a row for a frame and a receiver. `sender` and `receiver` are station ids, `number` counts the
sender's frames of one message type from 0, and `lost` is 1 or 0. A frame that has no row is heard.
"""

from pathlib import Path

from platoonlab import ChannelContext, Fate, Link, TickLinks, read_columns

COLUMNS = {
    "sender": ("tx", "from", "source"),
    "receiver": ("rx", "to", "destination"),
    "number": ("seq", "sequence", "sequence_number", "packet"),
    "lost": ("dropped",),
}


class TraceChannel:
    def __init__(self, channel: ChannelContext, trace: Path, message: str = "PCM") -> None:
        types = {name.lower(): name for name in channel.message_types}
        if message.lower() not in types:
            raise ValueError(f"message is {message}; name one of {', '.join(channel.message_types)}")
        self.message = types[message.lower()]
        self.lost = read_lost(trace, set(channel.stations.values()))

    def fates(self, links: TickLinks) -> list[Fate]:
        return [Fate(heard=not self.is_lost(link), cause="trace") for link in links]

    def is_lost(self, link: Link) -> bool:
        return link.type == self.message and (link.sender_id, link.receiver_id, link.number) in self.lost


def read_lost(trace: Path, station_ids: set[int]) -> set[tuple[int, int, int]]:
    """The sender, receiver and number of each lost frame."""
    columns = read_columns(trace, COLUMNS, limit_bytes=2**26, needs_header=True)
    listed: dict[tuple[int, int, int], float] = {}
    for sender, receiver, number, lost in zip(*columns.values(), strict=True):
        row = f"{trace}: the row {sender:g},{receiver:g},{number:g},{lost:g}"
        if sender == receiver or not {sender, receiver} <= station_ids:
            raise ValueError(f"{row} needs two different stations of this run")
        if number < 0 or number % 1 or lost not in (0, 1):
            raise ValueError(f"{row} needs a whole number from 0 up, and 1 or 0 for lost")
        if listed.setdefault((int(sender), int(receiver), int(number)), lost) != lost:
            raise ValueError(f"{row} contradicts an earlier one; keep one of them")
    return {frame for frame, lost in listed.items() if lost}
