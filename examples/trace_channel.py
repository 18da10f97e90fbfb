"""A channel that replays a per-packet loss trace, such as one from a field test.

    platoonlab run examples/trace_channel.yaml

The CSV has a row for a frame and a receiver. `sender` and `receiver` are station ids, `number` counts the
sender's frames of one message type, and `lost` is 1 or 0. A frame that has no row is heard.

A real unit counts from anywhere, so a sender's lowest number stands for its first frame of the run.
"""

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
MATCH_WITHIN_S = 2.0

Rows = dict[tuple[int, int], bool]
"""Of one sender: whether a frame was lost, by receiver and number."""


class TraceChannel:
    def __init__(
        self, channel: ChannelContext, trace: Path, message: str = "PCM", repeat: bool = False
    ) -> None:
        types = {name.lower(): name for name in channel.message_types}
        if message.lower() not in types:
            raise ValueError(f"message is {message}; name one of {', '.join(channel.message_types)}")
        self.trace, self.message, self.repeat = trace, types[message.lower()], repeat
        self.rows = read_rows(trace, set(channel.stations.values()))
        self.lengths = {sender: 1 + max(number for _, number in rows) for sender, rows in self.rows.items()}
        self.pairs = {(sender, receiver) for sender, rows in self.rows.items() for receiver, _ in rows}
        self.first_sent_s: float | None = None
        self.has_matched = False

    def fates(self, links: TickLinks) -> list[Fate]:
        if not self.has_matched:
            self.look_for_match(links)
        return [Fate(heard=not self.is_lost(link), cause="trace") for link in links]

    def is_lost(self, link: Link) -> bool:
        if link.type != self.message or link.sender_id not in self.rows:
            return False
        number = link.number % self.lengths[link.sender_id] if self.repeat else link.number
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


def read_rows(trace: Path, station_ids: set[int]) -> dict[int, Rows]:
    """Read each sender's rows, with its frames numbered from 0."""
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
    for sender, rows in listed.items():
        numbers = [number for _, number in rows]
        if max(numbers) - (first := min(numbers)) > MOST_FRAMES:
            raise ValueError(f"{trace}: sender {sender} spans more than the limit of {MOST_FRAMES:,} frames")
        listed[sender] = {(receiver, number - first): lost for (receiver, number), lost in rows.items()}
    return listed
