"""Steps a simulation for the dashboard, and keeps what the page shows.

The run's thread only leaves its latest tick here. Each browser's stream fetches it when that browser is ready
for more, so none can hold the run up or make a queue grow.
"""

import itertools
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

from netem.arrays import microseconds
from netem.fault_schedule import FaultSchedule
from netem.faults import Fault
from netem.geometry import DistanceMeasure
from orchestrator.plan import RunPlan
from orchestrator.record.folder import REPORT
from orchestrator.simulation import Simulation
from orchestrator.snapshot import Snapshot
from platoonlab.dashboard import views
from platoonlab.dashboard.controls import FaultQueue, Pace, Pacer
from platoonlab.dashboard.views import Json
from platoonlab.explanation.events import EventLine, event_lines

REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'self'"
)
"""The report is one file with its script inside. In the sandbox that script is a stranger to the run."""
_FETCH_WITHIN_S = 5.0
HISTORY_S = 240
_SAMPLE_INTERVAL_S = 0.5
_MOST_EVENTS = 200


class FinalReport:
    """What the page is told last, and the report that it fetches before the server stops."""

    def __init__(self, folder: Path | None, error: str | None) -> None:
        self._folder, self._error = folder, error
        self._fetches = threading.Semaphore(0)
        try:
            self.report = (folder / REPORT).read_bytes() if folder else None
        except OSError:
            self.report = None

    def view(self) -> Json:
        folder = str(self._folder) if self._folder else None
        return {"folder": folder, "error": self._error, "has_report": bool(self.report)}

    def note_fetched(self) -> None:
        self._fetches.release()

    def await_fetches(self, browsers: int) -> None:
        """Wait for the browsers to fetch the report.

        Give up at the first that does not: it may be a script.
        """
        for _ in range(browsers if self.report else 0):
            if not self._fetches.acquire(timeout=_FETCH_WITHIN_S):
                return


Item = TypeVar("Item")


class History(Generic[Item]):
    """Keeps the recent past in bounded memory, for readers who each come at their own pace."""

    def __init__(self, most_items: int) -> None:
        self._items: deque[Item] = deque(maxlen=most_items)
        self._count = 0
        self._lock = threading.Lock()

    def extend(self, items: Iterable[Item]) -> None:
        with self._lock:
            for item in items:
                self._items.append(item)
                self._count += 1

    def since(self, seen: int) -> tuple[list[Item], int]:
        """Return what is still kept of the items after the first `seen`, and the next `seen`."""
        with self._lock:
            skipped = max(0, len(self._items) - (self._count - seen))
            return list(itertools.islice(self._items, skipped, None)), self._count


@dataclass(frozen=True)
class _ChannelView:
    """The channel's statistics at one tick. Views are made once, and only if a browser asks."""

    plan: RunPlan
    snapshot: Snapshot

    @cached_property
    def totals(self) -> Json:
        figures = self.snapshot.channel or {}
        return {key: value for key, value in figures.items() if key not in ("links", "faults")}

    @cached_property
    def links(self) -> list[list[float]]:
        return views.links_view(self.plan, self.snapshot)

    @cached_property
    def outside_hears(self) -> dict[int | str, float]:
        return views.outside_hears(self.plan, self.snapshot)


@dataclass(frozen=True)
class _LatestTick:
    """The last tick. It is replaced as a whole, so that another thread never reads parts of two."""

    snapshot: Snapshot
    radio: _ChannelView
    faults: Sequence[Fault]
    event_counts: Counter[str]
    lost: dict[str, str]
    """The cause, by the name of each node that the run goes on without."""

    @cached_property
    def view(self) -> Json:
        return {
            "t_s": self.snapshot.t_s,
            "progress": round(self.snapshot.progress, 4),
            "cars": views.cars_view(self.snapshot),
            "others": views.others_view(self.snapshot, self.radio.outside_hears),
            "colours": self.snapshot.colours,
            "links": self.radio.links,
            "channel": self.radio.totals,
            "event_counts": self.event_counts,
            "lost": self.lost,
        }


class LiveRun:
    """A run that is paced, shown and disturbed through the dashboard."""

    def __init__(self, plan: RunPlan, pace: Pace, url: str, is_bridged: bool = False) -> None:
        step_s = plan.scenario.step_s
        self.plan, self.url, self.is_bridged = plan, url, is_bridged
        self.setup = views.setup_view(plan, HISTORY_S, is_bridged)
        self.pacer = Pacer(pace, step_s)
        self.injections = FaultQueue(plan)
        self._ticks_a_sample = round(_SAMPLE_INTERVAL_S / step_s)
        self.samples = History[Json](round(HISTORY_S / step_s / self._ticks_a_sample) + 1)
        self.events = History[EventLine](_MOST_EVENTS)
        self.ticks = 0
        self.over = False
        self.missing_nodes: Callable[[], Sequence[str]] = tuple
        self.folder: Path | None = None
        """Where the results are, once the run is over."""
        self.ending: FinalReport | None = None
        self.browsers = 0
        """How many read the stream."""
        self._awaits_browser = False
        self._latest: _LatestTick | None = None
        # netem may be on another host, so its own rule for what is in force is applied here too.
        self._schedule = FaultSchedule(plan.channel, DistanceMeasure(True, plan.channel.lap_m))
        self._faulty_since_sample = False

    def hold_for_browser(self) -> None:
        self._awaits_browser = True
        self.pacer.change(Pace(paused=True))

    def greet_browser(self) -> None:
        if self._awaits_browser:
            self._awaits_browser = False
            self.pacer.change(Pace(paused=False))

    def drive(self, simulation: Simulation) -> Iterator[Snapshot]:
        """Step a simulation at the chosen pace, inject the faults that were sent, and show each tick."""
        # SUMO has added its streets by now, and CARLA its cars' lengths.
        if (setup := views.setup_view(simulation.plan, HISTORY_S, self.is_bridged)) != self.setup:
            self.setup = setup
        try:
            simulation.start()
            while not simulation.done:
                if not self.is_bridged:  # or else the step itself waits
                    self.pacer.wait_for_tick()
                for fault in self.injections.take():
                    simulation.inject(fault)
                snapshot = simulation.step(wants_channel=self.ticks % self._ticks_a_sample == 0)
                self._show(snapshot)
                yield snapshot
        finally:
            self.end()

    def _show(self, snapshot: Snapshot) -> None:
        for fault in snapshot.injected:
            self._schedule.add(fault)
        self._schedule.advance(microseconds(snapshot.t_s))
        faults = tuple(self._schedule.active.values())
        self._faulty_since_sample |= bool(faults)
        radio = (
            self._latest.radio if self._latest and not snapshot.channel else _ChannelView(self.plan, snapshot)
        )
        if self.ticks % self._ticks_a_sample == 0:
            sample = views.sample_view(
                snapshot, radio.totals.get("delivery_ratio"), self._faulty_since_sample
            )
            self.samples.extend([sample])
            self._faulty_since_sample = False
        counts = self._latest.event_counts if self._latest else Counter()
        lost = self._latest.lost if self._latest else {}
        if snapshot.events:
            lost = views.lost_view(lost, snapshot.events)
            self.events.extend(event_lines(snapshot.events))
            counts = counts + Counter(str(event["type"]) for event in snapshot.events)
        self._latest = _LatestTick(snapshot, radio, faults, counts, lost)
        self.injections.confirm()
        self.ticks += 1

    def end(self) -> None:
        self.injections.close()
        self.over = True

    @property
    def status(self) -> str:
        if not self.over:
            return "paused" if self.pacer.pace.paused else "running" if self._latest else "waiting"
        if self._latest and self._latest.snapshot.progress >= 1:
            return "completed"
        timed_out = self._latest and self._latest.snapshot.t_s >= self.plan.limit_s
        return "timeout" if timed_out else "stopped"

    def state(self) -> Json:
        status, latest = self.status, self._latest
        return {
            "status": status,
            "pace": self.pacer.pace.model_dump(),
            "faults": views.faults_view(
                self.plan, latest.faults if latest else (), self.injections.waiting()
            ),
            "tick": latest.view if latest else None,
            "missing": [] if latest or self.over else list(self.missing_nodes()),
            "ending": self.ending.view() if self.ending else None,
        }
