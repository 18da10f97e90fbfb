"""The channel that every frame passes through. It does no I/O and keeps no clock."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from netem import links as fates
from netem.delivery import Backhaul, Impairments, InFlight, Loss, SendQueues
from netem.fault_schedule import NO_FAULT, Conditions, FaultSchedule
from netem.faults import Fault
from netem.interface import Antenna, ChannelSetup, JournalPage, SentFrame, checked_fault
from netem.journal import Journal
from netem.lies import Forger
from netem.links import (
    Draws,
    Frames,
    Ints,
    Links,
    Mask,
    Places,
    Ruler,
    Senders,
    Traffic,
    microseconds,
    sent_frames,
)
from netem.models.choice import choose_model
from netem.models.interface import TickLinks
from netem.statistics import Accounts, caveats
from netem.streams import SentTick
from v2x.codec import Codec
from v2x.messages import Pcm, Sender
from v2x.reference import Reference

# JOINED netem/channel.py:


class Channel:
    """At every tick: `add_fault` if there is one, then `deliver`, then `transmit`.

    What `deliver` returns depends only on earlier calls of `transmit`, so it may be called early.
    """

    def __init__(self, setup: ChannelSetup, is_recorded: bool = False) -> None:
        settings, stations, draws = setup.settings, setup.stations, Draws(setup.seed)
        self._setup = setup
        self._next_tick = 0
        self._ruler = Ruler(settings.measure == "route", setup.lap_m)
        self._listeners = np.flatnonzero([station.listens for station in stations])
        self._receiver_keys = draws.keys("receiver", (station.station_id for station in stations))
        self._senders = Senders(setup, draws)
        self._schedule = FaultSchedule(setup, self._ruler)
        self._forger = Forger(setup, self._schedule)
        self._model, schedulers, self._our_models, causes = choose_model(setup, self._ruler, draws)
        self._queues = SendQueues(setup, [scheduler.departures for scheduler in schedulers])
        self._loss = Loss(len(stations), draws)
        self._impairments = Impairments(settings.reorder_ms, draws)
        self._in_flight = InFlight(len(stations), microseconds(setup.step_s))
        self._backhaul = Backhaul(stations, setup.step_s)
        self._accounts = Accounts(setup, causes)
        self._journal = (
            Journal(setup, causes, self._schedule, self._queues, self._in_flight) if is_recorded else None
        )

    def add_fault(self, fault: Fault) -> None:
        """Add a fault as if it were the scenario's last. If its `at_s` has passed, it begins now."""
        now_s = round(self._next_tick * self._setup.step_s, 6)
        fault = fault.model_copy(update={"at_s": max(fault.at_s, now_s)})
        self._schedule.add(checked_fault(fault, self._setup))

    def set_absent(self, places: Sequence[int]) -> None:
        """A station whose node is lost hears nothing, and the figures should say so."""
        self._schedule.set_absent([self._setup.stations[place].name for place in places])

    def deliver(self, t_s: float) -> list[list[bytes]]:
        """An inbox for each station, ordered by arrival time, sender and the order of sending."""
        tick = self._tick(t_s)
        arrivals = self._in_flight.take(tick)
        unheard = self._schedule.dead[arrivals.receiver] if self._schedule.active else None
        if self._journal:
            self._journal.add_arrivals(tick, arrivals, unheard)
        if unheard is not None and unheard.any():
            self._accounts.counts.count_unheard(arrivals.kind[unheard])
            arrivals = arrivals.only(~unheard)
        self._accounts.add_arrivals(tick, arrivals)
        return self._backhaul.share(arrivals.inboxes(len(self._setup.stations)))

    def transmit(
        self,
        t_s: float,
        antennas: Sequence[Antenna],
        outboxes: Sequence[Sequence[bytes]],
        tell_early: Callable[[list[SentFrame]], None] | None = None,
    ) -> list[SentFrame]:
        """Hand each station's frames to its radio. Returns those that left one in this tick, in time order.

        `tell_early` gets them before their fates are worked out, so that its listener need not wait for that.
        """
        tick, schedule = self._tick(t_s), self._schedule
        self._next_tick = tick + 1
        if schedule.advance(microseconds(t_s)):
            self._loss.keep_chains(schedule.values("loss"), schedule.values("burst"))
            if tick > 0:
                self._accounts.note_timed_fault()
        places = Places(*np.fromiter(chain.from_iterable(antennas), float).reshape(-1, 3).T)
        outboxes, lies = self._forger.forge(t_s, outboxes)
        handed = self._senders.collect(tick, outboxes)
        frames, held_back = self._queues.release(tick, places, handed, schedule.dead)
        on_air = ~(schedule.dead[frames.sender] | held_back)
        sent = sent_frames(t_s, frames, on_air)
        if tell_early:
            tell_early(sent)
        links, cut_off = self._links_in_range(places, frames)
        conditions = schedule.conditions(links)
        traffic = Traffic(tick, places, frames, on_air, links)

        by_model = self._model.fates(TickLinks(self._setup, traffic))
        by_model.code[held_back[links.frame]] = fates.HELD_BACK
        fate = self._apply_faults(traffic, by_model.code, conditions)
        copies = self._impairments.apply(traffic, fate == fates.PASSED, conditions, by_model.delay_us)
        self._in_flight.add(traffic, copies, self._journal.tags(traffic, copies) if self._journal else None)
        if self._journal:
            self._journal.add_sent(handed, traffic, fate, cut_off, lies)
            self._journal.end_tick()
        faulted = self._faulted(fate, conditions)
        due = links if frames is handed else self._links_in_range(places, handed)[0]
        self._accounts.add_sent(
            SentTick(traffic, fate, faulted, copies, by_model.busy_us, frames.kind[held_back], due)
        )
        return sent

    def journal_pages(self, is_over: bool = False) -> list[JournalPage]:
        """Those completed since the last call. None, unless the run is recorded."""
        if self._journal and is_over:
            self._journal.close_page()
        return self._journal.take_pages() if self._journal else []

    def summary(self) -> dict[str, Any]:
        in_flight = self._in_flight.count_by_kind(len(self._accounts.kinds))
        figures = self._accounts.summary(in_flight, self._queues.waiting())
        lengthened, floored = self._loss.lengthened, self._impairments.floored
        notes = caveats(self._setup, self._our_models, lengthened, floored, figures["by_type"])
        lies = {"lies": told} if (told := self._forger.ledger.summary()) else {}
        return {"model": self._setup.settings.model, "notes": list(notes), **figures, **lies}

    def live(self) -> dict[str, Any]:
        """The counts so far, delivery over the last second, and the faults in force."""
        faults = [fault.describe() for fault in self._schedule.active.values()]
        return {**self._accounts.live(), "faults": faults}

    def _tick(self, t_s: float) -> int:
        return round(t_s / self._setup.step_s)

    def _links_in_range(self, places: Places, frames: Frames) -> tuple[Links, Links | None]:
        """And, for the journal, those that would be but for a fault."""
        ranges_m = self._schedule.values("range_m")
        frame, receiver, distance_m = self._ruler.within(
            places, frames.sender, self._listeners, max(ranges_m)
        )
        keys = frames.key[frame] + self._receiver_keys[receiver]
        links = Links(frame, frames.sender[frame], receiver, frames.kind[frame], distance_m, keys)
        if len(ranges_m) == 1:
            return links, None
        near = distance_m <= self._schedule.conditions(links)["range_m"]
        cut_off = links.only(~near & (distance_m <= self._setup.settings.range_m)) if self._journal else None
        return links.only(near), cut_off

    def _faulted(self, fate: Ints, conditions: Conditions) -> Mask:
        """The links on which a fault, and not the channel as it was set up, decided."""
        if not self._schedule.active:
            return np.zeros(len(fate), bool)
        is_cut = (fate == fates.JAMMED) | (fate == fates.DEAD_RADIO)
        faulted: Mask = is_cut | (conditions["loss"] != self._setup.settings.loss)
        return faulted

    def _apply_faults(self, traffic: Traffic, fate: Ints, conditions: Conditions) -> Ints:
        links, schedule = traffic.links, self._schedule
        if schedule.active:
            fate[schedule.jammers(links, traffic.places) != NO_FAULT] = fates.JAMMED
            fate[schedule.dead[links.sender] | schedule.dead[links.receiver]] = fates.DEAD_RADIO
        loss = conditions["loss"]
        if isinstance(loss, np.ndarray) or loss > 0:
            lost = self._loss.lost(traffic, fate == fates.PASSED, loss, conditions["burst"])
            fates.drop(fate, lost, fates.LOSS)
        return fate


# JOINED netem/channel.py: A trial call of a user's channel model, so that its faults show before any process is started.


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
