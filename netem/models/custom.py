"""A user's own channel model, and the check of its answers."""

import re
from collections.abc import Callable
from numbers import Real

import numpy as np

from netem.models.answers import TRUTHS, one_for_each
from netem.models.context import Context
from netem.models.custom_scheduler import CustomScheduler
from netem.models.interface import BuiltinModel, ChannelContext, Fate, FateTable, Scheduler
from netem.settings.channel import MAX_DELAY_MS
from netem.settings.setup import ChannelSetup
from netem.traffic import fates
from netem.traffic.tick_links import TickLinks
from platoonbase.plugins.loader import Door, Plugin

MODEL_DOOR = Door("channel.custom", "channel.model", "channel model", "fates", "links")

_CAUSE = re.compile(r"[a-z][a-z0-9_]{0,31}")
_NOT_A_MODELS = ("range", "dead_radio", "jammed")
"""The figures take these for the work of `range_m` and of faults."""
_HEARD, _LOST = Fate(True), Fate(False)


class _WrongAnswerError(Exception):
    """The text is the cure."""


class CustomModel:
    def __init__(self, setup: ChannelSetup, build: Callable[[str], BuiltinModel]) -> None:
        self._context = Context(setup, build)
        context: ChannelContext = self._context
        self._plugin = Plugin(MODEL_DOOR, setup.settings.custom, context)
        self._context.is_built = True
        self.wrapped = self._context.wrapped
        self.schedulers: list[Scheduler] = [m for m in self.wrapped.values() if isinstance(m, Scheduler)]
        if callable(getattr(self._plugin.instance, "departures", None)):
            self.schedulers.insert(0, CustomScheduler(self._plugin, setup.step_s))
        self.causes = dict(fates.CAUSES)

    def fates(self, links: TickLinks) -> FateTable:
        measured = [table.busy_us for table in self._context.advance(links) if table.busy_us is not None]
        answers = one_for_each(self._plugin, "fates", links, "link", "a Fate")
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
        if isinstance(answer, TRUTHS):
            answer = _HEARD if answer else _LOST
        if not isinstance(answer, Fate) or not isinstance(answer.heard, TRUTHS):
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
        if cause in _NOT_A_MODELS:
            raise _WrongAnswerError(f"The cause `{cause}` is kept for the channel itself. Choose another.")
        if cause not in self.causes:
            if len(self.causes) + 1 == fates.FATE_COUNT:
                raise _WrongAnswerError(f"A model may name {fates.MAX_OWN_CAUSES} causes of its own at most.")
            self.causes[str(cause)] = len(self.causes) + 1
        return self.causes[cause]
