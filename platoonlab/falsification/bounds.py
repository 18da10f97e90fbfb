"""What the user allows a search to do."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from netem.faults import LONGEST_REPLAY_S, OF_CARS, OF_ROADSIDE, Lie, StationName
from netem.settings import DelayMs
from orchestrator.scenario.keys import validated
from platoonbase.settings import AnyCase, Probability, Settings

# JOINED platoonlab/falsification/bounds.py: The lies that a search tries. Each has one size, so that it can be shrunk towards the truth.


Subject = Literal["accel", "speed", "position", "replay", "ghost", "timing"]


class LieFamily(NamedTuple):
    subject: Subject
    key: str
    step: float
    """To which its size is found. Negative for a lie that understates."""
    steps: int
    """Of the greatest."""

    def lie(self, steps: float) -> Lie:
        size = round(min(max(round(steps), 1), self.steps) * self.step, 6)
        return Lie.model_validate({self.key: size, "ghost": self.subject == "ghost" or None})

    def steps_of(self, lie: Lie) -> float:
        return lie.sizes[self.key] / self.step

    def suits(self, sender: str) -> bool:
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
    """None for one of the scenario's own that has no single size."""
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


# JOINED platoonlab/falsification/bounds.py:


Kind = Literal["blackout", "loss", "latency", "corrupt", "duplicate", "jam", "lie"]
KINDS: tuple[Kind, ...] = get_args(Kind)
LINK_KINDS: tuple[Kind, ...] = tuple(kind for kind in KINDS if kind != "lie")

FLAGS = {
    "from_s": "--from",
    "until_s": "--until",
    "longest_s": "--longest",
    "kinds": "--kind",
    "lies": "--lie",
    "senders": "--sender",
    "receivers": "--receiver",
    "messages": "--message",
    "max_loss": "--max-loss",
    "max_latency_ms": "--max-latency",
    "max_faults": "--max-faults",
}
_LONGEST_S = 1e9


def _read_list(value: Any) -> Any:
    """One item or several, and commas part them too."""
    items = value if isinstance(value, list | tuple) else [value]
    parts = (item.split(",") if isinstance(item, str) else [item] for item in items)
    return [part.strip() if isinstance(part, str) else part for each in parts for part in each]


_Listed = BeforeValidator(_read_list)


class Bounds(Settings):
    """An empty list allows all, except that lies are searched only if `kinds` or `lies` asks for them."""

    from_s: float = Field(0.0, ge=0, le=_LONGEST_S)
    until_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    """By default the end of the run without faults."""
    longest_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    """Of one run's faults added up, so that several short ones do not make a long one."""
    kinds: Annotated[tuple[Annotated[Kind, AnyCase], ...], _Listed] = ()
    lies: Annotated[tuple[Annotated[Subject, AnyCase], ...], _Listed] = ()
    senders: Annotated[tuple[StationName, ...], _Listed] = ()
    receivers: Annotated[tuple[StationName, ...], _Listed] = ()
    messages: Annotated[tuple[Annotated[str, Field(min_length=1, max_length=200)], ...], _Listed] = ()
    max_loss: Probability = 1.0
    max_latency_ms: DelayMs = 2000.0
    max_faults: int = Field(8, ge=1, le=100)

    @property
    def wanted_kinds(self) -> tuple[Kind, ...]:
        return (*self.kinds, "lie") if self.lies else self.kinds or LINK_KINDS

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s (--until) must be later than from_s (--from)")
        return self


def read_bounds(given: Mapping[str, Any] | None) -> Bounds:
    return validated(Bounds, given or {}, lambda key: FLAGS.get(key.partition(".")[0], "bounds"))
