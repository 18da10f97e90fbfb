"""The watcher behind the dashboard.

The run's thread only leaves its latest tick here. Each browser's stream fetches it when that browser
is ready for more, so none can hold the run up or make a queue grow.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from netem.arrays import microseconds
from netem.faults import Fault
from netem.geometry import Ruler
from netem.schedule import Schedule
from orchestrator.live import views
from orchestrator.live.history import History
from orchestrator.live.injections import Injections
from orchestrator.live.pacing import Pace, Pacer
from orchestrator.live.views import Json
from orchestrator.plan import RunPlan
from orchestrator.report.events import Moment, moments
from orchestrator.watcher import Snapshot, Watcher

HISTORY_S = 240
_SAMPLE_INTERVAL_S = 0.5
_MOST_EVENTS = 200


class _Latest(NamedTuple):
    """Replaced as a whole, so that another thread reads one tick and not parts of two."""

    snapshot: Snapshot
    channel: Json
    faults: Sequence[Fault]
    event_counts: Counter[str]


class LiveRun(Watcher):
    def __init__(self, plan: RunPlan, pace: Pace, url: str) -> None:
        step_s = plan.scenario.step_s
        self.plan, self.url = plan, url
        self.pacer = Pacer(pace, step_s)
        self.injections = Injections(plan)
        self._ticks_a_sample = round(_SAMPLE_INTERVAL_S / step_s)
        self.samples = History[Json](round(HISTORY_S / step_s / self._ticks_a_sample) + 1)
        self.events = History[Moment](_MOST_EVENTS)
        self.ticks = 0
        self.over = False
        self._latest: _Latest | None = None
        # netem may be on another host, so its own rule for what is in force is applied here too.
        self._schedule = Schedule(plan.channel, Ruler(True, plan.channel.lap_m))
        self._faulty_since_sample = False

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
        channel = snapshot.channel or (self._latest.channel if self._latest else {})
        if self.wants_channel():
            sample = views.sample_view(snapshot, channel.get("delivery_ratio"), self._faulty_since_sample)
            self.samples.extend([sample])
            self._faulty_since_sample = False
        counts = self._latest.event_counts if self._latest else Counter()
        if snapshot.events:
            self.events.extend(moments(snapshot.events))
            counts = counts + Counter(str(event["type"]) for event in snapshot.events)
        self._latest = _Latest(snapshot, channel, faults, counts)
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
        timed_out = self._latest and self._latest.snapshot.t_s >= self.plan.scenario.max_time_s
        return "timeout" if timed_out else "stopped"

    def state(self) -> Json:
        status, latest = self.status, self._latest
        return {
            "status": status,
            "pace": self.pacer.pace.model_dump(),
            "faults": views.faults_view(
                self.plan, latest.faults if latest else (), self.injections.waiting()
            ),
            "tick": latest and self._tick_view(latest),
        }

    def _tick_view(self, latest: _Latest) -> Json:
        snapshot, channel = latest.snapshot, latest.channel
        return {
            "t_s": snapshot.t_s,
            "progress": round(snapshot.progress, 4),
            "cars": views.cars_view(snapshot),
            "colours": snapshot.colours,
            "links": views.links_view(self.plan, snapshot, channel.get("links", ())),
            "channel": {key: value for key, value in channel.items() if key not in ("links", "faults")},
            "event_counts": latest.event_counts,
        }
