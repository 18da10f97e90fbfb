"""A channel that replays a per-packet loss trace, such as one from a field test.

    platoonlab run examples/trace_channel.yaml

The CSV has a row for a frame and a receiver. `sender` and `receiver` are station ids, `number` counts the
sender's frames of one message type from 0, and `lost` is 1 or 0. A frame that has no row is heard.
A real unit counts from anywhere: a lowest number of 256 or more, or `first_number`, is its first frame.
"""

import logging
from pathlib import Path

from platoonlab import ChannelContext, Fate, Link, TickLinks, read_columns

COLUMNS = {
    "sender": ("tx", "from", "source"),
    "receiver": ("rx", "to", "destination"),
    "number": ("seq", "sequence", "sequence_number", "packet"),
    "lost": ("dropped",),
}
MATCH_WITHIN_FRAMES = 20
LOG = logging.getLogger("platoonlab")


class TraceChannel:
    def __init__(
        self, channel: ChannelContext, trace: Path, message: str = "PCM", first_number: int | None = None
    ) -> None:
        types = {name.lower(): name for name in channel.message_types}
        if message.lower() not in types:
            raise ValueError(f"message is {message}; name one of {', '.join(channel.message_types)}")
        self.trace, self.message = trace, types[message.lower()]
        self.rows = read_rows(trace, set(channel.stations.values()))
        self.spans = {sender: span_of(rows, first_number) for sender, rows in self.rows.items()}
        self.pairs = {(sender, receiver) for sender, rows in self.rows.items() for receiver, _ in rows}
        self.has_matched = self.has_ended = False

    def fates(self, links: TickLinks) -> list[Fate]:
        return [Fate(link.type != self.message or not self.is_lost(link), "trace") for link in links]

    def is_lost(self, link: Link) -> bool:
        self.has_matched |= (link.sender_id, link.receiver_id) in self.pairs
        if not self.has_matched and link.number > MATCH_WITHIN_FRAMES:  # it would pass for a perfect channel
            raise ValueError(f"{self.trace} matches no frame; correct its station ids, or `message`")
        if (span := self.spans.get(link.sender_id)) is None:
            return False
        if span.start and link.number == len(span) and not self.has_ended:
            self.has_ended = True
            LOG.warning("%s ends at %.1f s, and later frames are heard.", self.trace.name, link.t_s)
        return self.rows[link.sender_id].get((link.receiver_id, span.start + link.number), False)


def span_of(rows: dict[tuple[int, int], bool], first_number: int | None) -> range:
    """The numbers from that of a sender's first frame of the run to its highest."""
    lowest, highest = min(number for _, number in rows), max(number for _, number in rows)
    first = (lowest if lowest >= 256 else 0) if first_number is None else first_number
    if not highest - 10**7 < first <= highest:
        raise ValueError(f"no run counts from {first} to {highest}; correct the numbers, or `first_number`")
    return range(first, highest + 1)


def read_rows(trace: Path, station_ids: set[int]) -> dict[int, dict[tuple[int, int], bool]]:
    """For each sender: whether a frame was lost, by receiver and number."""
    columns = read_columns(trace, COLUMNS, limit_bytes=2**26, needs_header=True)
    listed: dict[int, dict[tuple[int, int], bool]] = {}
    last: dict[tuple[float, float], float] = {}
    for sender, receiver, number, lost in zip(*columns.values(), strict=True):
        row = f"{trace}: the row {sender:g},{receiver:g},{number:.12g},{lost:g}"
        if sender == receiver or not {sender, receiver} <= station_ids:
            raise ValueError(f"{row} needs two different stations of this run")
        if number < 0 or number % 1 or lost not in (0, 1):
            raise ValueError(f"{row} needs a whole number from 0 up, and 1 or 0 for lost")
        wraps = max(0, round((last.get((sender, receiver), 0) - number) / 2**16))  # of a 16-bit counter
        last[sender, receiver] = counted = number + wraps * 2**16
        if listed.setdefault(int(sender), {}).setdefault((int(receiver), int(counted)), bool(lost)) != lost:
            raise ValueError(f"{row} contradicts an earlier one; keep one of them")
    return listed
