"""The channel that every frame passes through. It does no I/O and keeps no clock."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, count
from typing import Any

import numpy as np

from netem import fates
from netem.arrays import Ints, Mask, microseconds
from netem.delivery import Backhaul, InFlight, SendQueues
from netem.draws import Draws
from netem.fate_log import FateLog
from netem.fault_schedule import NO_FAULT, Conditions, FaultSchedule
from netem.faults import Fault
from netem.geometry import DistanceMeasure, Positions
from netem.impairments import Impairments, Loss
from netem.interface import Antenna, ChannelSetup, FatePage, Heard, SentFrame, Visitor, checked_fault
from netem.lies import LieInjector
from netem.links import FrameCollector, Frames, Links, TickTraffic, kind_names, sent_frames
from netem.models.choice import choose_model
from netem.models.interface import BuiltinModel, TickLinks
from netem.settings import ANTENNA_HEIGHT_M, CV2X_ANTENNA_HEIGHT_M, ChannelSettings, unused_keys
from netem.statistics import Statistics
from netem.streams import SentTick
from platoonbase.plugins.settings import PluginSettings
from v2x.codec import Codec
from v2x.messages import PCM, Pcm, Sender
from v2x.reference import Reference

_SPACING_M = 10.0
_LONGEST_WAIT_S = 0.2
"""How long `try_model` waits for a scheduler to let its frame go."""
_NOTABLE_DELIVERY = 0.05


class Channel:
    """The radio channel of one run. At each tick, call `add_fault` if needed, `deliver`, then `transmit`.

    What `deliver` returns depends only on earlier calls of `transmit`, so it may be called early.
    """

    def __init__(self, setup: ChannelSetup, is_recorded: bool = False) -> None:
        settings, stations, draws = setup.settings, setup.stations, Draws(setup.seed)
        self._setup = setup
        self._next_tick = 0
        first_visitor = setup.node_count if setup.node_count < len(stations) else None
        self._measure = DistanceMeasure(settings.measure == "route", setup.lap_m, first_visitor)
        self._listens = np.array([station.listens for station in stations], bool)
        self._listeners = np.flatnonzero(self._listens)
        self._receiver_keys = draws.keys("receiver", (station.station_id for station in stations))
        self._collector = FrameCollector(setup, draws)
        self._schedule = FaultSchedule(setup, self._measure)
        self._lies = LieInjector(setup, self._schedule)
        self._model, schedulers, self._our_models, causes = choose_model(setup, self._measure, draws)
        self._queues = SendQueues(setup, [scheduler.departures for scheduler in schedulers])
        self._loss = Loss(len(stations), draws)
        self._impairments = Impairments(settings.reorder_ms, draws)
        self._in_flight = InFlight(len(stations), microseconds(setup.step_s))
        self._backhaul = Backhaul(stations, setup.step_s)
        self._statistics = Statistics(setup, causes)
        self._pcm_kind = kind_names(setup).index(PCM.name)
        self._newest_pcm_tick = np.full((len(stations), len(stations)), -1, np.int64)
        """By sender and receiver: when the newest PCM that arrived intact was sent."""
        self._fate_log = (
            FateLog(setup, causes, self._schedule, self._queues, self._in_flight) if is_recorded else None
        )

    def add_fault(self, fault: Fault) -> None:
        """Add a fault as if it were the scenario's last. If its `at_s` has passed, it begins now."""
        now_s = round(self._next_tick * self._setup.step_s, 6)
        fault = fault.model_copy(update={"at_s": max(fault.at_s, now_s)})
        self._schedule.add(checked_fault(fault, self._setup))

    def set_absent(self, places: Sequence[int]) -> None:
        """Name the stations whose node is lost. They hear nothing, and the statistics say so."""
        self._schedule.set_absent([self._setup.stations[place].name for place in places])

    def deliver(self, t_s: float) -> list[list[bytes]]:
        """Return an inbox for each station, ordered by arrival time, sender and the order of sending."""
        tick = self._tick(t_s)
        arrivals = self._in_flight.take(tick)
        unheard = self._schedule.dead[arrivals.receiver] if self._schedule.active else None
        if self._fate_log:
            self._fate_log.add_arrivals(tick, arrivals, unheard)
        if unheard is not None and unheard.any():
            self._statistics.counts.count_unheard(arrivals.kind[unheard])
            arrivals = arrivals.only(~unheard)
        self._statistics.add_arrivals(tick, arrivals)
        if len(arrivals.kind):
            pcm = ((arrivals.kind == self._pcm_kind) & arrivals.intact).nonzero()[0]
            link = (arrivals.sender * len(self._newest_pcm_tick) + arrivals.receiver)[pcm]
            np.maximum.at(self._newest_pcm_tick.ravel(), link, arrivals.sent_tick[pcm])
        return self._backhaul.share(arrivals.inboxes(len(self._setup.stations)))

    def of_visitors(self, inboxes: Sequence[list[bytes]]) -> Heard:
        """Pick the visitors' out of what `deliver` has returned."""
        if (first := self._measure.first_visitor) is None:
            return Heard()
        index_of: defaultdict[bytes, int] = defaultdict(count().__next__)
        theirs = enumerate(inboxes[first:], first)
        indices = [(place, list(map(index_of.__getitem__, inbox))) for place, inbox in theirs if inbox]
        return Heard(list(index_of), indices)

    def pcm_ages_ms(self, t_s: float, links: Iterable[tuple[int, int]]) -> list[float]:
        """For each (sender, receiver), return the age of the newest PCM delivered. Call it after `deliver`.

        Until one arrives, the age counts from a tick before the run.
        """
        tick, step_ms = self._tick(t_s), 1000 * self._setup.step_s
        return [_age_ms(tick - self._newest_pcm_tick.item(link), step_ms) for link in links]

    def transmit(
        self,
        t_s: float,
        antennas: Sequence[Antenna],
        outboxes: Sequence[Sequence[bytes]],
        visitors: Sequence[Visitor] = (),
        tell_early: Callable[[list[SentFrame]], None] | None = None,
    ) -> list[SentFrame]:
        """Hand each station's frames to its radio. Returns those that left one in this tick, in time order.

        `antennas` and `outboxes` are those of the nodes.
        `tell_early` gets them before their fates are worked out, so that its listener need not wait for that.
        """
        tick, schedule = self._tick(t_s), self._schedule
        self._next_tick = tick + 1
        if schedule.advance(microseconds(t_s)):
            self._loss.keep_chains(schedule.values("loss"), schedule.values("burst"))
            if tick > 0:
                self._statistics.note_timed_fault()
        places = Positions(*np.fromiter(chain.from_iterable(antennas), float).reshape(-1, 3).T)
        silent = schedule.dead
        if self._measure.first_visitor is not None:
            places, outboxes = self._with_visitors(places, outboxes, visitors)
            silent = silent | np.isnan(places.x_m)
        outboxes, lies = self._lies.forge(t_s, outboxes)
        handed = self._collector.collect(tick, outboxes)
        frames, held_back = self._queues.release(tick, places, handed, silent)
        on_air = ~(silent[frames.sender] | held_back)
        sent = sent_frames(t_s, frames, on_air)
        if tell_early:
            tell_early(sent)
        links, cut_off = self._links_in_range(places, frames)
        conditions = schedule.conditions(links)
        traffic = TickTraffic(tick, places, frames, on_air, links)

        by_model = self._model.fates(TickLinks(self._setup, traffic))
        if frames is not handed:
            by_model.code[held_back[links.frame]] = fates.HELD_BACK
        fate = self._apply_faults(traffic, by_model.code, conditions)
        copies = self._impairments.apply(traffic, fate == fates.PASSED, conditions, by_model.delay_us)
        self._in_flight.add(traffic, copies, self._fate_log.tags(traffic, copies) if self._fate_log else None)
        if self._fate_log:
            self._fate_log.add_sent(handed, traffic, fate, cut_off, lies)
            self._fate_log.end_tick()
        faulted = self._faulted(fate, conditions)
        due = links if frames is handed else self._links_in_range(places, handed)[0]
        self._statistics.add_sent(
            SentTick(traffic, fate, faulted, copies, by_model.busy_us, frames.kind[held_back], due)
        )
        return sent

    def fate_pages(self, is_over: bool = False) -> list[FatePage]:
        """Return the pages of the fate log completed since the last call. An unrecorded run has none."""
        if self._fate_log and is_over:
            self._fate_log.close_page()
        return self._fate_log.take_pages() if self._fate_log else []

    def summary(self) -> dict[str, Any]:
        in_flight = self._in_flight.count_by_kind(len(self._statistics.kinds))
        figures = self._statistics.summary(in_flight, self._queues.waiting())
        lengthened, floored = self._loss.lengthened, self._impairments.floored
        notes = _notes(self._setup, self._our_models, lengthened, floored, figures["by_type"])
        lies = {"lies": told} if (told := self._lies.log.summary()) else {}
        return {"model": self._setup.settings.model, "notes": list(notes), **figures, **lies}

    def live(self) -> dict[str, Any]:
        """Return the counts so far, the delivery over the last second, and the faults in force."""
        faults = [fault.describe() for fault in self._schedule.active.values()]
        return {**self._statistics.live(), "faults": faults}

    def _tick(self, t_s: float) -> int:
        return round(t_s / self._setup.step_s)

    def _with_visitors(
        self, places: Positions, outboxes: Sequence[Sequence[bytes]], visitors: Sequence[Visitor]
    ) -> tuple[Positions, Sequence[Sequence[bytes]]]:
        """Add the visitors' places and frames to the nodes'. An empty place is offered no frame."""
        table = np.full((3, len(self._listens)), np.nan)
        table[:, : len(outboxes)] = places
        everyone = [*outboxes, *[()] * (len(self._listens) - len(outboxes))]
        for place, antenna, frames in visitors:
            table[:, place], everyone[place] = antenna, frames
        self._statistics.set_listeners(self._listens & ~np.isnan(table[0]))
        return Positions(*table), everyone

    def _links_in_range(self, places: Positions, frames: Frames) -> tuple[Links, Links | None]:
        """Return the links in range and, for the fate log, those that only a fault puts out of range."""
        ranges_m = self._schedule.values("range_m")
        frame, receiver, distance_m = self._measure.within(
            places, frames.sender, self._listeners, max(ranges_m)
        )
        keys = frames.key[frame] + self._receiver_keys[receiver]
        links = Links(frame, frames.sender[frame], receiver, frames.kind[frame], distance_m, keys)
        if len(ranges_m) == 1:
            return links, None
        near = distance_m <= self._schedule.conditions(links)["range_m"]
        cut_off = links.only(~near & (distance_m <= self._setup.settings.range_m)) if self._fate_log else None
        return links.only(near), cut_off

    def _faulted(self, fate: Ints, conditions: Conditions) -> Mask:
        """Return the links on which a fault decided, and not the channel as it was set up."""
        if not self._schedule.active:
            return np.zeros(len(fate), bool)
        is_cut = (fate == fates.JAMMED) | (fate == fates.DEAD_RADIO)
        faulted: Mask = is_cut | (conditions["loss"] != self._setup.settings.loss)
        return faulted

    def _apply_faults(self, traffic: TickTraffic, fate: Ints, conditions: Conditions) -> Ints:
        links, schedule = traffic.links, self._schedule
        if schedule.active:
            fate[schedule.jammers(links, traffic.places) != NO_FAULT] = fates.JAMMED
            fate[schedule.dead[links.sender] | schedule.dead[links.receiver]] = fates.DEAD_RADIO
        loss = conditions["loss"]
        if isinstance(loss, np.ndarray) or loss > 0:
            lost = self._loss.lost(traffic, fate == fates.PASSED, loss, conditions["burst"])
            fates.drop(fate, lost, fates.LOSS)
        return fate


@lru_cache(maxsize=256)
def _age_ms(ticks: int, step_ms: float) -> float:
    return round(ticks * step_ms, 3)  # which is slow


def try_model(setup: ChannelSetup) -> None:
    """Call a user's model with one PCM, so that its errors show before any process is started.

    Raises InputError if the model cannot be built, and RunError if it fails.
    """
    if setup.settings.model != "custom":
        return
    places = range(setup.node_count)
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


def _notes(
    setup: ChannelSetup,
    ours: Mapping[str, BuiltinModel],
    lengthened: Mapping[tuple[float, float], float],
    floored: bool,
    types_sent: Collection[str],
) -> Iterator[str]:
    """Yield a sentence for each way in which the channel differed from what its settings suggest."""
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
    for own in setup.custom_types:
        if own.name not in types_sent:
            yield f"No {own.name} of messages.custom was sent. Only a strategy of your own can send one."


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
