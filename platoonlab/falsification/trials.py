"""The faults and lies that a search tries, and how a run with them went."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from netem.faults import LONGEST_REPLAY_S, OF_CARS, OF_ROADSIDE, Fault, JammedZone, Lie
from platoonbase.settings import Settings

Kind = Literal["blackout", "loss", "latency", "corrupt", "duplicate", "jam", "lie"]
Subject = Literal["accel", "speed", "position", "replay", "ghost", "timing"]
_KEY_OF: dict[Kind, str] = {
    "lie": "lie",
    "loss": "loss",
    "latency": "latency_ms",
    "corrupt": "corrupt",
    "duplicate": "duplicate",
    "jam": "jam",
}


class Effect(NamedTuple):
    """What a fault does, under the keys of `Fault`. None leaves the channel's value."""

    loss: float | None = None
    burst: float | None = None
    latency_ms: float | None = None
    jitter_ms: float | None = None
    corrupt: float | None = None
    duplicate: float | None = None
    jam: JammedZone | None = None
    lie: Lie | None = None

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of fault that it is. A search makes one kind at a time, but a scenario may mix them."""
        kinds = (kind for kind, key in _KEY_OF.items() if getattr(self, key) is not None)
        return ["blackout" if kind == "loss" and self.loss == 1 else kind for kind in kinds]

    @property
    def kind(self) -> Kind:
        return self.kinds[0]


class Scope(NamedTuple):
    """The frames that a fault covers. None and an empty list cover all."""

    sender: str | None = None
    receiver: str | None = None
    messages: tuple[str, ...] = ()


class TickFault(NamedTuple):
    """A fault whose times are whole ticks, since no finer time changes a run."""

    start: int
    end: int
    effect: Effect
    scope: Scope

    @property
    def ticks(self) -> int:
        return self.end - self.start

    def moved(self, ticks: int) -> "TickFault":
        return self._replace(start=self.start + ticks, end=self.end + ticks)

    def as_setting(self, step_s: float) -> dict[str, Any]:
        """Write it as an item of a scenario's `faults`."""
        times = {"at_s": round(self.start * step_s, 6), "for_s": round(self.ticks * step_s, 6)}
        effect = {
            key: value.model_dump(exclude_none=True) if isinstance(value, Settings) else float(value)
            for key, value in self.effect._asdict().items()
            if value is not None
        }
        scope = self.scope._asdict() | {"messages": list(self.scope.messages) or None}
        return times | effect | {key: value for key, value in scope.items() if value is not None}


Faults = tuple[TickFault, ...]


class Trial(NamedTuple):
    """One run of a search: its faults, and how it went."""

    faults: Faults
    outcome: Mapping[str, Any]
    """What the worker answered: `status`, `error`, `failure` and, of a run that ended, `margins`."""

    @property
    def failure(self) -> dict[str, Any] | None:
        return self.outcome.get("failure")

    @property
    def margins(self) -> Mapping[str, tuple[float, float]]:
        margins: Mapping[str, tuple[float, float]] = self.outcome.get("margins", {})
        return margins


def in_ticks(setting: Mapping[str, Any], step_s: float) -> TickFault:
    """Read an item of a scenario's `faults`. It is the inverse of `as_setting`."""
    fault = Fault.model_validate(setting)
    start = round(fault.at_s / step_s)
    effect = Effect(*(getattr(fault, key) for key in Effect._fields))
    scope = Scope(fault.sender, fault.receiver, fault.messages or ())
    return TickFault(start, start + round((fault.for_s or 0) / step_s), effect, scope)


def total_ticks(faults: Iterable[TickFault]) -> int:
    return sum(fault.ticks for fault in faults)


class LieFamily(NamedTuple):
    """Lies that differ only in their size, so that one can be shrunk towards the truth."""

    subject: Subject
    key: str
    step: float
    """The precision to which the size is found. It is negative for a lie that understates."""
    steps: int
    """The size of the greatest lie, in steps."""

    def lie(self, steps: float) -> Lie:
        size = round(min(max(round(steps), 1), self.steps) * self.step, 6)
        return Lie.model_validate({self.key: size, "ghost": self.subject == "ghost" or None})

    def steps_of(self, lie: Lie) -> float:
        return lie.sizes[self.key] / self.step

    def suits(self, sender: str) -> bool:
        """Whether a station of this kind sends the value that is lied about."""
        return self.key in (OF_ROADSIDE if sender.startswith("rsu") else OF_CARS)


FAMILIES = (
    LieFamily("accel", "accel_offset_mps2", 0.1, 160),
    LieFamily("speed", "speed_offset_kmh", 1, 100),
    LieFamily("timing", "timing_offset_s", 0.1, 200),
    LieFamily("position", "position_offset_m", 0.5, 140),
    LieFamily("accel", "accel_offset_mps2", -0.1, 160),
    LieFamily("replay", "replay_s", 0.1, round(LONGEST_REPLAY_S / 0.1)),
    LieFamily("speed", "speed_offset_kmh", -1, 100),
    LieFamily("ghost", "position_offset_m", -0.5, 60),
    LieFamily("timing", "timing_offset_s", -0.1, 200),
    LieFamily("position", "position_offset_m", -0.5, 140),
    LieFamily("ghost", "position_offset_m", 0.5, 60),
    LieFamily("accel", "accel_random_mps2", 0.1, 160),
    LieFamily("speed", "speed_random_kmh", 1, 100),
    LieFamily("position", "position_random_m", 0.5, 140),
)
"""The likeliest to do harm first."""


def family_of(lie: Lie) -> LieFamily | None:
    """Return a lie's family, or None for one of the scenario's own that has no single size."""
    fitting = (
        family
        for family in FAMILIES
        if list(lie.sizes) == [family.key]
        and family.steps_of(lie) > 0
        and bool(lie.ghost) == (family.subject == "ghost")
    )
    return next(fitting, None)


def subjects_of(lie: Lie) -> set[str]:
    return {"ghost"} if lie.ghost else {key.partition("_")[0] for key in lie.sizes}
