"""Frames that wait at their senders until a scheduler lets them go, or holds them back."""

from collections.abc import Callable, Sequence

import numpy as np

from netem.settings.channel import MAX_DELAY_MS
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import Ints, Mask, microseconds
from netem.traffic.frames import NO_FRAMES, Frames, joined
from netem.traffic.geometry import Places
from netem.traffic.tick_frames import NEVER, TickFrames


class SendQueues:
    """A queue before each scheduler. What one lets go is handed to the next, and the last one's is sent."""

    def __init__(self, setup: ChannelSetup, schedulers: Sequence[Callable[[TickFrames], Ints]]) -> None:
        self._setup, self._schedulers = setup, schedulers
        self._step_us = microseconds(setup.step_s)
        self._queues = [NO_FRAMES] * len(schedulers)

    def waiting(self) -> Frames:
        return joined(NO_FRAMES, *self._queues)

    def release(self, tick: int, places: Places, handed: Frames, dead: Mask) -> tuple[Frames, Mask]:
        """The frames that leave the queues in this tick, and which of them are held back.

        A dead radio keeps none.
        """
        if not self._schedulers:
            return handed, np.zeros(len(handed.sender), bool)
        going, unsent = handed, []
        for place, departures in enumerate(self._schedulers):
            frames = joined(self._queues[place], going)
            unsent.append(frames.only(dead[frames.sender]))
            frames = frames.only(~dead[frames.sender])
            frames = frames.only(frames.order())
            at_us = departures(TickFrames(self._setup, tick, places, frames))
            is_held = (at_us == NEVER) | (frames.offset_us < -1000 * MAX_DELAY_MS)
            stays = ~is_held & (at_us >= self._step_us)
            unsent.append(frames.only(is_held))
            self._queues[place] = frames._replace(offset_us=frames.offset_us - self._step_us).only(stays)
            going = _put_off(frames, at_us).only(~is_held & ~stays)
        frames = joined(going, *(_put_off(each, each.offset_us) for each in unsent))
        order = frames.order()
        frames = frames.only(order)
        return frames, (order >= len(going.sender)) & ~dead[frames.sender]


def _put_off(frames: Frames, until_us: Ints) -> Frames:
    """No frame leaves before it is ready, or in the past."""
    offset_us = np.maximum(np.maximum(until_us, frames.offset_us), 0)
    return frames._replace(offset_us=offset_us, wait_us=frames.wait_us + offset_us - frames.offset_us)
