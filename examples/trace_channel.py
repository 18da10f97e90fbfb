"""A channel that replays a per-packet loss trace, such as one from a field test.

    platoonlab run examples/trace_channel.yaml

The CSV has a row for a frame and a receiver. `sender` and `receiver` are station ids, `number` counts the
sender's frames of one message type from 0, and `lost` is 1 or 0. A frame that has no row is heard.

A real unit counts from anywhere. So where a sender's numbers begin at 256 or more, the lowest stands for its
first frame of the run. The parameter `first_number` names that number outright.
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
COUNTER_SIZES = (2**7, 2**8, 2**12, 2**16, 2**32)
LONGEST_SKIP = 16
"""A counter has started again if that puts its next number at most this far on."""
MOST_FRAMES = 10**7
OWN_COUNT_FROM = 256
MATCH_WITHIN_S = 2.0

Rows = dict[tuple[int, int], bool]
"""Of one sender: whether a frame was lost, by receiver and number."""


class TraceChannel:
    def __init__(
        self,
        channel: ChannelContext,
        trace: Path,
        message: str = "PCM",
        repeat: bool = False,
        first_number: int | None = None,
    ) -> None:
        types = {name.lower(): name for name in channel.message_types}
        if message.lower() not in types:
            raise ValueError(f"message is {message}; name one of {', '.join(channel.message_types)}")
        self.trace, self.message, self.repeat = trace, types[message.lower()], repeat
        self.rows = read_rows(trace, set(channel.stations.values()))
        self.spans = {sender: span_of(rows, first_number, repeat) for sender, rows in self.rows.items()}
        self.pairs = {(sender, receiver) for sender, rows in self.rows.items() for receiver, _ in rows}
        self.first_sent_s: float | None = None
        self.has_matched = self.has_warned = False

    def fates(self, links: TickLinks) -> list[Fate]:
        if not self.has_matched:
            self.look_for_match(links)
        return [Fate(heard=not self.is_lost(link), cause="trace") for link in links]

    def is_lost(self, link: Link) -> bool:
        if link.type != self.message or link.sender_id not in self.rows:
            return False
        span = self.spans[link.sender_id]
        if link.number == len(span) and span.start and not self.repeat and not self.has_warned:
            self.has_warned = True
            logging.getLogger("platoonlab").warning(
                "%s ends at %.1f s, and later frames are heard. The parameter `repeat: true` loops it.",
                *(self.trace.name, link.t_s),
            )
        number = span.start + (link.number % len(span) if self.repeat else link.number)
        return self.rows[link.sender_id].get((link.receiver_id, number), False)

    def look_for_match(self, links: TickLinks) -> None:
        """Refuse a trace of the wrong stations or message type, which would pass for a perfect channel."""
        pairs = {(link.sender_id, link.receiver_id) for link in links if link.type == self.message}
        self.has_matched = not pairs.isdisjoint(self.pairs)
        if self.has_matched or not pairs:
            return
        if self.first_sent_s is None:
            self.first_sent_s = links.t_s
        if links.t_s > self.first_sent_s + MATCH_WITHIN_S:
            raise ValueError(
                f"{self.trace} matches no frame: no {self.message} goes from one of its senders to one of "
                "its receivers. Correct the station ids, or the parameter `message`"
            )


def span_of(rows: Rows, first_number: int | None, repeat: bool) -> range:
    """Return the numbers from that of the sender's first frame of the run to its highest."""
    lowest, highest = min(number for _, number in rows), max(number for _, number in rows)
    if first_number is None:
        first_number = lowest if repeat or lowest >= OWN_COUNT_FROM else 0
    if not highest - MOST_FRAMES < first_number <= highest:
        raise ValueError(
            f"the trace's last number, {highest}, is not among the {MOST_FRAMES:,} from {first_number} on. "
            "Correct the numbers, or the parameter `first_number`"
        )
    return range(first_number, highest + 1)


def read_rows(trace: Path, station_ids: set[int]) -> dict[int, Rows]:
    """Read each sender's rows. Where a counter starts again, its numbers are carried on."""
    columns = read_columns(trace, COLUMNS, limit_bytes=2**26, needs_header=True)
    listed: dict[int, Rows] = {}
    last: dict[tuple[float, float], tuple[float, float]] = {}
    for sender, receiver, number, lost in zip(*columns.values(), strict=True):
        row = f"{trace}: the row {sender:g},{receiver:g},{number:.12g},{lost:g}"
        if sender == receiver or not {sender, receiver} <= station_ids:
            raise ValueError(f"{row} needs two different stations of this run")
        if number < 0 or number % 1 or lost not in (0, 1):
            raise ValueError(f"{row} needs a whole number from 0 up, and 1 or 0 for lost")
        before, carried = last.get((sender, receiver), (number, 0))
        carried += sum(
            size for size in COUNTER_SIZES if before < size <= size + number <= before + LONGEST_SKIP
        )
        last[sender, receiver] = number, carried
        frame = int(receiver), int(number + carried)
        if listed.setdefault(int(sender), {}).setdefault(frame, bool(lost)) != lost:
            raise ValueError(f"{row} contradicts an earlier one; keep one of them")
    return listed
