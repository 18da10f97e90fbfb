"""The watcher behind the dashboard.

The run's thread only leaves its latest tick here. Each browser's stream fetches it when that browser
is ready for more, so none can hold the run up or make a queue grow.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from netem.delivery.fault_schedule import Schedule
from netem.settings.faults import Fault
from netem.traffic.arrays import microseconds
from netem.traffic.geometry import Ruler
from orchestrator.planning.plan import RunPlan
from orchestrator.watcher import Snapshot, Watcher
from platoonlab.dashboard import views
from platoonlab.dashboard.ending import Ending
from platoonlab.dashboard.history import History
from platoonlab.dashboard.injections import Injections
from platoonlab.dashboard.pacing import Pace, Pacer
from platoonlab.dashboard.views import Json
from platoonlab.report.events import Moment, moments

HISTORY_S = 240
_SAMPLE_INTERVAL_S = 0.5
_MOST_EVENTS = 200


@dataclass(frozen=True)
class _Radio:
    """The channel's figures at one tick. Views are made once, and only if a browser asks."""

    plan: RunPlan
    snapshot: Snapshot

    @cached_property
    def totals(self) -> Json:
        figures = self.snapshot.channel or {}
        return {key: value for key, value in figures.items() if key not in ("links", "faults")}

    @cached_property
    def links(self) -> list[list[float]]:
        return views.links_view(self.plan, self.snapshot)


@dataclass(frozen=True)
class _Latest:
    """Replaced as a whole, so that another thread reads one tick and not parts of two."""

    snapshot: Snapshot
    radio: _Radio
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
            "others": views.others_view(self.snapshot),
            "colours": self.snapshot.colours,
            "links": self.radio.links,
            "channel": self.radio.totals,
            "event_counts": self.event_counts,
            "lost": self.lost,
        }


class LiveRun(Watcher):
    def __init__(self, plan: RunPlan, pace: Pace, url: str) -> None:
        step_s = plan.scenario.step_s
        self.plan, self.url = plan, url
        self.setup = views.setup_view(plan, HISTORY_S)
        self.pacer = Pacer(pace, step_s)
        self.injections = Injections(plan)
        self._ticks_a_sample = round(_SAMPLE_INTERVAL_S / step_s)
        self.samples = History[Json](round(HISTORY_S / step_s / self._ticks_a_sample) + 1)
        self.events = History[Moment](_MOST_EVENTS)
        self.ticks = 0
        self.over = False
        self.missing_nodes: Callable[[], Sequence[str]] = tuple
        self.folder: Path | None = None
        """Where the results are, once the run is over."""
        self.ending: Ending | None = None
        self.browsers = 0
        """How many read the stream."""
        self._awaits_browser = False
        self._latest: _Latest | None = None
        # netem may be on another host, so its own rule for what is in force is applied here too.
        self._schedule = Schedule(plan.channel, Ruler(True, plan.channel.lap_m))
        self._faulty_since_sample = False

    def hold_for_browser(self) -> None:
        self._awaits_browser = True
        self.pacer.change(Pace(paused=True))

    def greet_browser(self) -> None:
        if self._awaits_browser:
            self._awaits_browser = False
            self.pacer.change(Pace(paused=False))

    def after_line_up(self, plan: RunPlan) -> None:
        if (setup := views.setup_view(plan, HISTORY_S)) != self.setup:
            self.setup = setup

    def before_tick(self, t_s: float) -> Sequence[Fault]:
        self.pacer.wait_for_tick()
        return self.injections.take()

    def wants_channel(self) -> bool:
        return self.ticks % self._ticks_a_sample == 0

    def after_tick(self, snapshot: Snapshot) -> None:
        for fault in snapshot.injected:
            self._schedule.add(fault)
        self._schedule.advance(microseconds(snapshot.t_s))
        faults = tuple(self._schedule.active)
        self._faulty_since_sample |= bool(faults)
        radio = self._latest.radio if self._latest and not snapshot.channel else _Radio(self.plan, snapshot)
        if self.wants_channel():
            sample = views.sample_view(
                snapshot, radio.totals.get("delivery_ratio"), self._faulty_since_sample
            )
            self.samples.extend([sample])
            self._faulty_since_sample = False
        counts = self._latest.event_counts if self._latest else Counter()
        lost = self._latest.lost if self._latest else {}
        if snapshot.events:
            lost = views.lost_view(lost, snapshot.events)
            self.events.extend(moments(snapshot.events))
            counts = counts + Counter(str(event["type"]) for event in snapshot.events)
        self._latest = _Latest(snapshot, radio, faults, counts, lost)
        self.injections.confirm()
        self.ticks += 1

    def after_last_tick(self) -> None:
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
