"""The bounds that a user sets to a search, and the faults that they allow in one scenario."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise, starmap
from random import Random
from typing import Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from netem.faults import JammedZone, StationName
from netem.settings import DelayMs
from orchestrator.plan import RunPlan
from orchestrator.scenario.keys import validated
from platoonbase.errors import InputError
from platoonbase.settings import AnyCase, Probability, Settings
from platoonlab.falsification.moments import CriticalMoment
from platoonlab.falsification.trials import (
    FAMILIES,
    Effect,
    Faults,
    Kind,
    LieFamily,
    Scope,
    Subject,
    TickFault,
    subjects_of,
)
from v2x.messages import MESSAGE_TYPES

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
_MOST_PARTIAL_LOSS = 0.95
_WIDEST_JAM_M = 300.0
_SLACK = 1e-6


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


class FaultSpace:
    """The times, effects and scopes that a search may use. `survey` is how the run without faults went."""

    def __init__(self, bounds: Bounds, plan: RunPlan, survey: Mapping[str, Any]) -> None:
        end_s, messages = survey["end_s"], survey["messages"]
        self.bounds, self.channel, self.step_s = bounds, plan.scenario.channel, plan.scenario.step_s
        self.kinds = usable_kinds(bounds, plan)
        self.link_kinds = [kind for kind in self.kinds if kind != "lie"]
        self.lies = usable_lies(bounds, plan) if "lie" in self.kinds else {}
        self.first = math.ceil(bounds.from_s / self.step_s - _SLACK)
        self.last = self._whole_ticks(min(bounds.until_s or end_s, plan.limit_s))
        self.longest = self._whole_ticks(bounds.longest_s) if bounds.longest_s else math.inf
        if self.first >= self.last:
            raise InputError(
                f"--from {bounds.from_s:g} leaves no tick for a fault, since the search ends at "
                f"{self.last * self.step_s:g} s. Give an earlier --from, or a later --until."
            )
        self.cars = [each.name for each in plan.stations[: plan.scenario.fleet.size] if each.listens]
        self.roadside_units = [each.name for each in plan.stations[plan.scenario.fleet.size :]]
        self.senders = list(bounds.senders or (*self.cars, *self.roadside_units))
        self.receivers = list(bounds.receivers or (each.name for each in plan.stations if each.listens))
        self.messages = [name for name in messages if name in (bounds.messages or messages)]
        self.links = [
            Scope(sender, receiver, bounds.messages)
            for sender in bounds.senders or [None]
            for receiver in bounds.receivers or [None]
            if sender is None or sender != receiver
        ]
        """The widest scopes that are allowed."""
        if not any(
            self.may_carry(link._replace(messages=(name,))) for link in self.links for name in self.messages
        ):
            raise InputError(
                "No frame within the bounds is sent to anybody in this scenario, so no fault could matter. "
                f"It carries {', '.join(messages) or 'no message'}. Widen --message, --sender or --receiver, "
                "or add cars."
            )
        moments = starmap(CriticalMoment, survey["moments"])
        inside = [moment for moment in moments if self.first <= self.ticks(moment.t_s) < self.last]
        self.moments = inside or [CriticalMoment(self.first * self.step_s, "start", 0, 1.0, 0.0)]

    def ticks(self, time_s: float) -> int:
        return round(time_s / self.step_s)

    def effect(self, kind: Kind, share: float = 1.0, at_m: float | None = None) -> Effect:
        """Make an effect that lies `share` of the way from the channel's own value to the worst allowed.

        Jamming is centred `at_m`, or else on the most critical moment.
        """
        if kind == "latency":
            least_ms, most_ms = self.channel.latency_ms, self.bounds.max_latency_ms
            return Effect(latency_ms=min(most_ms, math.ceil(least_ms + share * (most_ms - least_ms))))
        if kind == "loss":
            most = min(self.bounds.max_loss, _MOST_PARTIAL_LOSS)
            return Effect(loss=_percent_between(self.channel.loss, most, share))
        if kind == "corrupt":
            return Effect(corrupt=_percent_between(self.channel.corrupt, 1.0, share))
        if kind == "duplicate":
            return Effect(duplicate=_percent_between(self.channel.duplicate, 1.0, share))
        if kind == "jam":
            radius_m = max(1, math.ceil(share * _WIDEST_JAM_M))
            return Effect(
                jam=JammedZone(radius_m=radius_m, at_m=self.moments[0].at_m if at_m is None else at_m)
            )
        return Effect(loss=1.0)

    @property
    def harshest(self) -> Effect:
        return self.effect(self.link_kinds[0])

    def scopes(self) -> list[list[Scope]]:
        """Return the scopes in groups: first the broad ones, then those of single links and stations."""
        cars, everything = self.cars, self.bounds.messages
        # Losing the PCM is much like losing all, so it comes last.
        messages = sorted(self.messages, key=lambda name: (name == "PCM", name == "MAP"))
        by_message = [link._replace(messages=(name,)) for name in messages for link in self.links]
        of_leader = [Scope(cars[0], None, (name,)) for name in messages if name == "PCM"]
        groups = [
            [*self.links, Scope(cars[0], None, everything), *by_message, *of_leader],
            [Scope(cars[0], car, everything) for car in reversed(cars[2:])],
            [Scope(ahead, car, everything) for ahead, car in pairwise(cars)],
            [Scope(None, receiver, everything) for receiver in self.receivers],
            [Scope(sender, None, everything) for sender in self.senders],
        ]
        allowed = [[scope for scope in group if self.allows(scope)] for group in groups]
        return [group for group in allowed if group]

    def allows(self, scope: Scope) -> bool:
        bounds = self.bounds
        return (
            self.may_carry(scope)
            and (scope.sender in self.senders if scope.sender else not bounds.senders)
            and (scope.receiver in self.receivers if scope.receiver else not bounds.receivers)
            and (
                set(scope.messages) <= {*self.messages, *bounds.messages}
                if scope.messages
                else not bounds.messages
            )
        )

    def may_carry(self, scope: Scope) -> bool:
        """Whether any frame could lie in a scope. If not, a run could only repeat the one without faults."""
        if scope.sender is None:
            return True
        is_car = scope.sender in self.cars
        never_sent = {kind.name for kind in MESSAGE_TYPES if kind.from_roadside == is_car}
        return scope.sender != scope.receiver and not (scope.messages and set(scope.messages) <= never_sent)

    def confined(self, faults: Iterable[TickFault]) -> Faults:
        """Cut faults down to what the bounds allow, and sort them by time."""
        kept: list[TickFault] = []
        left = self.longest
        for fault in faults:
            start = max(fault.start, self.first)
            end = int(min(fault.end, self.last, start + left))
            if start < end and self._allows_fault(fault) and len(kept) < self.bounds.max_faults:
                kept.append(fault._replace(start=start, end=end))
                left -= end - start
        return tuple(sorted(dict.fromkeys(kept), key=lambda fault: fault.start))

    def any_lie(self, draw: Random) -> tuple[Effect, Scope]:
        family = draw.choice(list(self.lies))
        return Effect(lie=family.lie(draw.random() * family.steps)), Scope(draw.choice(self.lies[family]))

    def _allows_fault(self, fault: TickFault) -> bool:
        if (lie := fault.effect.lie) is None:
            return self.allows(fault.scope) and self._allows_effect(fault.effect)
        own = {family.subject for family, liars in self.lies.items() if fault.scope in map(Scope, liars)}
        return subjects_of(lie) <= own

    def _allows_effect(self, effect: Effect) -> bool:
        bounds = self.bounds
        most = {
            "loss": bounds.max_loss,
            "latency_ms": bounds.max_latency_ms - (effect.jitter_ms or 0.0),
            "corrupt": 1.0,
            "duplicate": 1.0,
        }
        return (
            len(effect.kinds) == 1
            and effect.kind in self.kinds
            and all(
                getattr(self.channel, key) < value <= most[key]
                for key in most
                if (value := getattr(effect, key)) is not None
            )
        )

    def _whole_ticks(self, time_s: float) -> int:
        return math.floor(time_s / self.step_s + _SLACK)


def usable_kinds(bounds: Bounds, plan: RunPlan) -> list[Kind]:
    """Return the kinds of fault that are allowed, and could be worse than the scenario's own channel."""
    channel = plan.scenario.channel
    has_room = {
        "blackout": bounds.max_loss == 1 > channel.loss,
        "loss": min(bounds.max_loss, _MOST_PARTIAL_LOSS) > channel.loss,
        "latency": bounds.max_latency_ms > channel.latency_ms,
        "corrupt": channel.corrupt < 1,
        "duplicate": channel.duplicate < 1,
        "jam": bounds.max_loss == 1 > channel.loss,
        "lie": bool(usable_lies(bounds, plan)),
    }
    return [kind for kind in KINDS if kind in bounds.wanted_kinds and has_room[kind]]


def usable_lies(bounds: Bounds, plan: RunPlan) -> dict[LieFamily, list[str]]:
    """Return the families of lies that are allowed, each with the stations that may tell it."""
    cars = plan.scenario.fleet.size
    speakers = {
        "PCM": [each.name for each in plan.stations[:cars] if each.listens],
        "SPaT": [each.name for each in plan.stations[cars:]],
    }
    liars = [
        name
        for message, names in speakers.items()
        for name in names
        if message in (bounds.messages or speakers) and name in (bounds.senders or names)
    ]
    families = (family for family in FAMILIES if not bounds.lies or family.subject in bounds.lies)
    return {family: own for family in families if (own := list(filter(family.suits, liars)))}


def _percent_between(least: float, most: float, share: float) -> float:
    return min(most, math.ceil(100 * (least + share * (most - least))) / 100)
