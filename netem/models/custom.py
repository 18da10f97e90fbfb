"""Runs a user's channel model, and checks its answers."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Set
from itertools import islice
from numbers import Real
from random import Random
from typing import NamedTuple

import numpy as np

from netem import fates
from netem.arrays import Ints, microseconds
from netem.interface import ChannelSetup
from netem.models.interface import (
    NEVER,
    BuiltinModel,
    ChannelContext,
    Fate,
    FateTable,
    Scheduler,
    TableModel,
    TickFrames,
    TickLinks,
)
from netem.settings import MAX_DELAY_MS, read_model_name
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.seeds import stream

_BOOLEANS = (bool, np.bool_)
_EXTENSION_POINT = ExtensionPoint("channel.custom", "channel.model", "channel model", "fates", "links")
_CAUSE = re.compile(r"[a-z][a-z0-9_]{0,31}")
_RESERVED_CAUSES = ("range", "dead_radio", "jammed")
"""The figures take these for the work of `range_m` and of faults."""
_HEARD, _LOST = Fate(True), Fate(False)


class _WrongAnswerError(Exception):
    """An answer of the user's model is invalid. The text is the cure."""


class CustomModel:
    """Asks the user's model for the fate of each link, and turns its answers into arrays."""

    def __init__(self, setup: ChannelSetup, build: Callable[[str], BuiltinModel]) -> None:
        self._context = _Context(setup, build)
        context: ChannelContext = self._context
        self._plugin = Plugin(_EXTENSION_POINT, setup.settings.custom, context)
        self._context.is_built = True
        self.wrapped = self._context.wrapped
        self.schedulers: list[Scheduler] = [m for m in self.wrapped.values() if isinstance(m, Scheduler)]
        if callable(getattr(self._plugin.instance, "departures", None)):
            self.schedulers.insert(0, _CustomScheduler(self._plugin, setup.step_s))
        self.causes = dict(fates.CAUSES)

    def fates(self, links: TickLinks) -> FateTable:
        measured = [table.busy_us for table in self._context.advance(links) if table.busy_us is not None]
        answers = _ask_for_each(self._plugin, "fates", links, "link", "a Fate")
        rows: list[tuple[int, int]] = []
        try:
            rows.extend(map(self._read, answers))
        except _WrongAnswerError as cure:
            link = links[len(rows)]
            deed = f"gave {answers[len(rows)]!r:.120} for a {link.type} from {link.sender} to {link.receiver}"
            raise self._plugin.blame(links.t_s, deed, f". {cure}") from None
        code, delay_us = np.array(rows, np.int64).reshape(-1, 2).T.copy()
        return FateTable(code, delay_us, measured[0] if measured else None)

    def _read(self, answer: object) -> tuple[int, int]:
        if isinstance(answer, _BOOLEANS):
            answer = _HEARD if answer else _LOST
        if not isinstance(answer, Fate) or not isinstance(answer.heard, _BOOLEANS):
            raise _WrongAnswerError("Give True, False, or a Fate whose `heard` is one of them.")
        if not answer.heard:
            return self._code(answer.cause), 0
        if not isinstance(answer.cause, str):
            raise _WrongAnswerError("Give a delay by name, as in Fate(True, delay_ms=20).")
        delay_ms: object = answer.delay_ms
        if not (isinstance(delay_ms, float | Real) and 0 <= float(delay_ms) <= MAX_DELAY_MS):
            raise _WrongAnswerError(f"delay_ms must be a number from 0 to {MAX_DELAY_MS}.")
        return fates.PASSED, round(float(delay_ms) * 1000)

    def _code(self, cause: object) -> int:
        if not isinstance(cause, str) or not _CAUSE.fullmatch(cause):
            raise _WrongAnswerError("A cause is a word like `deep_fade`: up to 32 of a to z, 0 to 9 and _.")
        if cause in _RESERVED_CAUSES:
            raise _WrongAnswerError(f"The cause `{cause}` is kept for the channel itself. Choose another.")
        if cause not in self.causes:
            if len(self.causes) + 1 == fates.FATE_COUNT:
                raise _WrongAnswerError(f"A model may name {fates.MAX_OWN_CAUSES} causes of its own at most.")
            self.causes[str(cause)] = len(self.causes) + 1
        return self.causes[cause]


class _CustomScheduler:
    """Asks the `departures` of the user's model when each waiting frame leaves."""

    def __init__(self, plugin: Plugin, step_s: float) -> None:
        self._plugin, self._step_s = plugin, step_s

    def departures(self, frames: TickFrames) -> Ints:
        answers = _ask_for_each(self._plugin, "departures", frames, "frame", "a time in seconds")
        return np.array([self._read(each, frames, row) for row, each in enumerate(answers)], np.int64)

    def _read(self, answer: object, frames: TickFrames, row: int) -> int:
        if isinstance(answer, _BOOLEANS):
            return 0 if answer else NEVER
        if isinstance(answer, Real) and not math.isnan(answer):
            return microseconds(min(max(float(answer) - frames.t_s, 0), self._step_s))
        deed = f"gave {answer!r:.120} for a {frames[row].type} that waits at {frames[row].sender}"
        cure = ". Give True to send it now, a time in seconds to send it then, or False to hold it back."
        raise self._plugin.blame(frames.t_s, deed, cure)


class _Context:
    """The `ChannelContext` that a user's model is built with.

    Our models keep state from tick to tick, so each runs once a tick, however often the user's model asks it.
    """

    def __init__(self, setup: ChannelSetup, build: Callable[[str], BuiltinModel]) -> None:
        self.step_s = setup.step_s
        self.stations = {station.name: station.station_id for station in setup.stations}
        self.message_types = tuple(setup.message_types)
        self.wrapped: dict[str, BuiltinModel] = {}
        self.is_built = False
        """Whether the user's __init__ is over."""
        self._seed, self._build = setup.seed, build
        self._streams: dict[tuple[str | int, ...], Random] = {}
        self._links: TickLinks | None = None
        self._tables: dict[str, FateTable] = {}

    def random(self, *name: str | int) -> Random:
        if name not in self._streams:
            self._streams[name] = stream(self._seed, "channel", "custom", *name)
        return self._streams[name]

    def model(self, name: str) -> TableModel:
        name = read_model_name(str(name))
        if name not in self.wrapped:
            if self.is_built:
                raise ValueError(f"call channel.model({name!r}) in __init__, so that it sees every tick")
            model = self._build(name)
            rivals = [other for other, built in self.wrapped.items() if isinstance(built, Scheduler)]
            if rivals and isinstance(model, Scheduler):
                raise ValueError(f"{rivals[0]} and {name} would both decide when frames leave; wrap only one")
            self.wrapped[name] = model
        return _Wrapped(self, name)

    def advance(self, links: TickLinks) -> list[FateTable]:
        self._links = links
        self._tables = {name: model.fates(links) for name, model in self.wrapped.items()}
        return list(self._tables.values())

    def table(self, name: str, links: TickLinks) -> FateTable:
        if links is not self._links:
            raise ValueError("give our model the very `links` that yours was given, and pick from its answer")
        return self._tables[name]


class _Wrapped(NamedTuple):
    context: _Context
    name: str

    def fates(self, links: TickLinks) -> FateTable:
        return self.context.table(self.name, links)


def _ask_for_each(
    plugin: Plugin, method: str, items: TickLinks | TickFrames, noun: str, richest_answer: str
) -> list[object]:
    """Call a method of the user's model, and check that it gives one answer for each link or frame."""

    def ask() -> object:
        answer = getattr(plugin.instance, method)(items)
        if not isinstance(answer, Iterable) or isinstance(answer, Fate | str | bytes | Mapping | Set):
            return answer
        # A generator is the user's code too, and may be endless.
        return list(islice(answer, len(items) + 1))

    answers = plugin.ask(items.t_s, ask)
    if not isinstance(answers, list):
        cure = f". {method} must return a list with {richest_answer}, True or False for each {noun}."
        raise plugin.blame(items.t_s, f"returned {answers!r:.60}", cure)
    if len(answers) != len(items):
        count = len(answers) if len(answers) < len(items) else f"more than {len(items)}"
        cure = f". {method} must give one for each {noun}, in their order."
        raise plugin.blame(items.t_s, f"gave {count} answers for {len(items)} {noun}s", cure)
    return answers
