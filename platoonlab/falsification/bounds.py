"""The bounds that a user sets to the faults of a search."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from netem.faults import StationName
from netem.settings import DelayMs
from orchestrator.scenario.keys import validated
from platoonbase.settings import AnyCase, Probability, Settings
from platoonlab.falsification.lies import Subject

Kind = Literal["blackout", "loss", "latency", "corrupt", "duplicate", "jam", "lie"]
KINDS: tuple[Kind, ...] = get_args(Kind)
_LINK_KINDS: tuple[Kind, ...] = tuple(kind for kind in KINDS if kind != "lie")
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
    """Read one item or several. Commas within an item separate too."""
    items = value if isinstance(value, list | tuple) else [value]
    parts = (item.split(",") if isinstance(item, str) else [item] for item in items)
    return [part.strip() if isinstance(part, str) else part for each in parts for part in each]


_Listed = BeforeValidator(_read_list)


class Bounds(Settings):
    """What a search may try. An empty list allows all, but lies only if `kinds` or `lies` asks for them."""

    from_s: float = Field(0.0, ge=0, le=_LONGEST_S)
    until_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    """By default the end of the run without faults."""
    longest_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    """The limit to the sum of one run's faults, so that several short ones do not make a long one."""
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
        return (*self.kinds, "lie") if self.lies else self.kinds or _LINK_KINDS

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s (--until) must be later than from_s (--from)")
        return self


def read_bounds(given: Mapping[str, Any] | None) -> Bounds:
    return validated(Bounds, given or {}, lambda key: FLAGS.get(key.partition(".")[0], "bounds"))
