"""The `departures` of a user's channel model, and the check of its answers."""

import math
from numbers import Real

import numpy as np

from netem.models.answers import TRUTHS, one_for_each
from netem.traffic.arrays import Ints, microseconds
from netem.traffic.tick_frames import NEVER, TickFrames
from platoonbase.plugins.loader import Plugin


class CustomScheduler:
    def __init__(self, plugin: Plugin, step_s: float) -> None:
        self._plugin, self._step_s = plugin, step_s

    def departures(self, frames: TickFrames) -> Ints:
        answers = one_for_each(self._plugin, "departures", frames, "frame", "a time in seconds")
        return np.array([self._read(each, frames, row) for row, each in enumerate(answers)], np.int64)

    def _read(self, answer: object, frames: TickFrames, row: int) -> int:
        if isinstance(answer, TRUTHS):
            return 0 if answer else NEVER
        if isinstance(answer, Real) and not math.isnan(answer):
            return microseconds(min(max(float(answer) - frames.t_s, 0), self._step_s))
        deed = f"gave {answer!r:.120} for a {frames[row].type} that waits at {frames[row].sender}"
        cure = ". Give True to send it now, a time in seconds to send it then, or False to hold it back."
        raise self._plugin.blame(frames.t_s, deed, cure)
