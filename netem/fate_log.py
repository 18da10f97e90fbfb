"""The record of what became of each frame on its way to each receiver. `explain` reads it."""

from collections.abc import Mapping, Sequence

import numpy as np

from netem import fates
from netem.arrays import Ints, Mask
from netem.delivery import Arrivals, InFlight, SendQueues
from netem.fault_schedule import NO_FAULT, FaultSchedule
from netem.impairments import Copies
from netem.interface import DELIVERED, IN_FLIGHT, ChannelSetup, FatePage
from netem.links import Frames, Links, TickTraffic, kind_names
from platoonbase.blocks import BLOCK_TICKS, Block, pack_block

_SENT = ("tick", "sender", "turn", "type", "lie")
_FATES = ("tick", "wait", "sender", "turn", "receiver", "duplicate", "corrupted", "fate", "fault")
_IN_FLIGHT = fates.FATE_COUNT
_MOST_ROWS = 500_000
_DELAY_KEYS = ("latency_ms", "jitter_ms", "reorder")
_TURN_SHIFT, _FAULT_SHIFT = 1, 32
"""A copy's tag holds whether it is a duplicate, its frame's turn, and the fault that bore on it."""


class FateLog:
    """Writes a row when a frame's fate on a link is decided, and packs the rows into pages.

    Deliveries stand in the order of their inbox. A page also lists those of its frames that are still in
    flight, or wait at their sender. So a link with no row on its frame's page was out of range, however the
    run ends.
    """

    def __init__(
        self,
        setup: ChannelSetup,
        causes: Mapping[str, int],
        schedule: FaultSchedule,
        queues: SendQueues,
        in_flight: InFlight,
    ) -> None:
        self._setup, self._causes, self._schedule, self._in_flight = setup, causes, schedule, in_flight
        self._queues = queues
        self._listens = np.array([station.listens for station in setup.stations], bool)
        self._sent: list[Ints] = []
        self._fates: list[Ints] = []
        self._first_tick, self._tick, self._rows, self._faults_told = 0, -1, 0, 0
        self._pages: list[FatePage] = []

    def add_arrivals(self, tick: int, arrivals: Arrivals, unheard: Mask | None) -> None:
        self._tick = tick
        if unheard is None:
            self._add_copies(arrivals, fates.PASSED)
        else:
            killers = self._schedule.killers[arrivals.receiver]
            self._add_copies(arrivals, np.where(unheard, fates.DEAD_RADIO, fates.PASSED), killers)

    def add_sent(
        self,
        handed: Frames,
        traffic: TickTraffic,
        fate: Ints,
        cut_off: Links | None,
        lies: Sequence[int] | None,
    ) -> None:
        """Record the frames of a tick, and those that were dropped at once.

        `cut_off` are the links that a fault has put out of range. `lies` has a fault's number for each frame.
        """
        frames, self._tick = traffic.frames, traffic.tick
        lie = NO_FAULT if lies is None else np.array(lies, np.int64)
        self._sent.append(_rows(traffic.tick, handed.sender, handed.turn, handed.kind, lie))
        if frames is not handed and (of_earlier_page := frames.tick < self._first_tick).any():
            unreached = self._audience(frames) & of_earlier_page[:, None]
            for links in filter(None, (traffic.links, cut_off)):
                unreached[links.frame, links.receiver] = False
            self._add_frames(frames, unreached, fates.RANGE)
        if len(dropped := (fate != fates.PASSED).nonzero()[0]):
            self._add_drops(traffic, traffic.links.only(dropped), fate[dropped])
        if cut_off is not None:
            self._add_drops(traffic, cut_off, np.full(len(cut_off.frame), fates.RANGE))

    def tags(self, traffic: TickTraffic, copies: Copies) -> Ints:
        """Return what each copy must carry in flight, so that its row can be written when it arrives."""
        tags: Ints = traffic.frames.turn[traffic.links.frame[copies.link]] << _TURN_SHIFT
        if not (self._schedule.active or len(copies.duplicated_kind)):
            return tags
        is_duplicate = np.zeros(len(tags), bool)
        is_duplicate[1:] = copies.link[1:] == copies.link[:-1]
        if self._schedule.active:
            links, setters = traffic.links.only(copies.link), self._schedule.setters
            by_copying = np.where(is_duplicate, setters(("duplicate",), links), NO_FAULT)
            by_damage = np.where(copies.intact, by_copying, setters(("corrupt",), links))
            fault = np.where(by_damage == NO_FAULT, setters(_DELAY_KEYS, links), by_damage)
            tags |= (fault - NO_FAULT) << _FAULT_SHIFT
        return tags | is_duplicate

    def end_tick(self) -> None:
        if len(self._sent) >= BLOCK_TICKS or self._rows >= _MOST_ROWS:
            self.close_page()

    def take_pages(self) -> list[FatePage]:
        pages, self._pages = self._pages, []
        return pages

    def close_page(self) -> None:
        if self._tick < self._first_tick:
            return
        self._add_copies(self._in_flight.sent_since(self._first_tick), _IN_FLIGHT)
        waiting = self._queues.waiting()
        waiting = waiting.only(waiting.tick >= self._first_tick)
        self._add_frames(waiting, self._audience(waiting), _IN_FLIGHT)
        # A user's model may have given a cause one of the fate log's own names.
        names = {
            code: f"model_{cause}" if cause in (DELIVERED, IN_FLIGHT) else cause
            for cause, code in self._causes.items()
        } | {fates.PASSED: DELIVERED}
        stations, begun = self._setup.stations, self._schedule.begun[self._faults_told :]
        words = {
            "type": list(kind_names(self._setup)),
            "fate": [*(names.get(code, "") for code in range(fates.FATE_COUNT)), IN_FLIGHT],
            "faults": [f"{fault.describe()}, from {fault.at_s:g} s" for _, fault in begun],
        }
        tables = {"sent": _table(_SENT, self._sent), "fates": _table(_FATES, self._fates)}
        tables["faults"] = {"number": np.array([number for number, _ in begun], np.int64)}
        if self._first_tick == 0:
            words["station"] = [station.name for station in stations]
            tables["stations"] = {"listens": self._listens.astype(np.int64)}
        block = Block(self._first_tick, self._tick, words, tables)
        self._pages.append(FatePage(self._first_tick, pack_block(block)))
        self._sent, self._fates = [], []
        self._first_tick, self._rows = self._tick + 1, 0
        self._faults_told += len(begun)

    def _add_copies(self, copies: Arrivals, fate: Ints | int, killers: Ints | None = None) -> None:
        fault = (copies.tag >> _FAULT_SHIFT) + NO_FAULT
        if killers is not None:
            fault = np.where(fate == fates.DEAD_RADIO, killers, fault)
        turn = (copies.tag & (1 << _FAULT_SHIFT) - 1) >> _TURN_SHIFT
        wait, duplicate = self._tick - copies.sent_tick, copies.tag & 1
        self._add(wait, copies.sender, turn, copies.receiver, duplicate, 1 - copies.intact, fate, fault)

    def _add_drops(self, traffic: TickTraffic, links: Links, fate: Ints) -> None:
        fault = self._to_blame(traffic, links, fate) if self._schedule.active else NO_FAULT
        wait, turn = self._tick - traffic.frames.tick[links.frame], traffic.frames.turn[links.frame]
        self._add(wait, links.sender, turn, links.receiver, 0, 0, fate, fault)

    def _audience(self, frames: Frames) -> Mask:
        """Return which stations could hear each frame, by frame and station."""
        audience: Mask = self._listens & (frames.sender[:, None] != np.arange(len(self._listens)))
        return audience

    def _add_frames(self, frames: Frames, receivers: Mask, fate: int) -> None:
        frame, receiver = receivers.nonzero()
        wait = self._tick - frames.tick[frame]
        self._add(wait, frames.sender[frame], frames.turn[frame], receiver, 0, 0, fate, NO_FAULT)

    def _to_blame(self, traffic: TickTraffic, links: Links, fate: Ints) -> Ints:
        schedule = self._schedule
        by_loss, killers = schedule.setters(("loss",), links), schedule.killers
        suspects = {
            fates.RANGE: schedule.setters(("range_m",), links),
            fates.LOSS: np.where(by_loss == NO_FAULT, schedule.setters(("burst",), links), by_loss),
            fates.JAMMED: schedule.jammers(links, traffic.places),
            fates.DEAD_RADIO: np.maximum(killers[links.sender], killers[links.receiver]),
        }
        return np.select([fate == cause for cause in suspects], list(suspects.values()), NO_FAULT)

    def _add(self, *columns: Ints | int) -> None:
        self._fates.append(_rows(self._tick, *columns))
        self._rows += self._fates[-1].shape[1]


def _rows(*columns: Ints | int) -> Ints:
    count = next(len(column) for column in columns if isinstance(column, np.ndarray))
    rows = np.empty((len(columns), count), np.int64)
    for place, column in enumerate(columns):
        rows[place] = column
    return rows


def _table(names: Sequence[str], parts: Sequence[Ints]) -> dict[str, Ints]:
    return dict(
        zip(names, np.concatenate([np.empty((len(names), 0), np.int64), *parts], axis=1), strict=True)
    )
