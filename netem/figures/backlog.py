"""Ticks that await counting.

In a small fleet an array operation costs more than the numbers in it, so many ticks are counted at once.
Every tally is an integer, so no figure depends on when that happens.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netem.delivery.impairments import Copies
from netem.delivery.in_flight import Arrivals
from netem.traffic.arrays import Floats, Ints, Mask
from netem.traffic.frames import Frames, Links, Traffic


class SentTick(NamedTuple):
    traffic: Traffic
    fate: Ints
    faulted: Mask
    copies: Copies
    busy_us: Floats | None
    held_back_kind: Ints
    handed: Links
    """Of the frames handed to the radios in this tick. With a scheduler, those are not the ones that left."""


class Sent(NamedTuple):
    """Several ticks end to end."""

    ticks: Ints
    frames: Frames
    frame_row: Ints
    """By frame: the place of its tick in `ticks`."""
    on_air: Mask
    links: Links
    link_tick: Ints
    fate: Ints
    faulted: Mask
    duplicated_kind: Ints
    reordered: int
    corrupted: int
    busy_us: Floats | None
    """By tick and station."""
    held_back_kind: Ints
    handed: Links
    handed_tick: Ints


class Received(NamedTuple):
    ticks: Ints
    arrivals: Arrivals
    arrival_tick: Ints


def join_sent(sent: Sequence[SentTick]) -> Sent:
    traffic, fate, faulted, copies, busy_us, held_back_kind, handed = zip(*sent, strict=True)
    tick, _, frames, on_air, links = zip(*traffic, strict=True)
    ticks, frame_counts = np.array(tick), np.array([len(each) for each in on_air])
    link_counts = [len(each) for each in fate]
    joined = Links(*_columns(links))
    joined = joined._replace(frame=joined.frame + (frame_counts.cumsum() - frame_counts).repeat(link_counts))
    intact = np.concatenate([each.intact for each in copies])
    none_waited = all(map(operator.is_, handed, links))
    return Sent(
        ticks=ticks,
        frames=Frames(*_columns(frames)),
        frame_row=np.arange(len(ticks)).repeat(frame_counts),
        on_air=np.concatenate(on_air),
        links=joined,
        link_tick=ticks.repeat(link_counts),
        fate=np.concatenate(fate),
        faulted=np.concatenate(faulted),
        duplicated_kind=np.concatenate([each.duplicated_kind for each in copies]),
        reordered=sum(each.reordered for each in copies),
        corrupted=len(intact) - int(intact.sum()),
        busy_us=None if busy_us[0] is None else np.array(busy_us),
        held_back_kind=np.concatenate(held_back_kind),
        handed=joined if none_waited else Links(*_columns(handed)),
        handed_tick=ticks.repeat([len(each.frame) for each in handed]),
    )


def join_received(received: Sequence[tuple[int, Arrivals]]) -> Received:
    tick, arrivals = zip(*received, strict=True)
    ticks = np.array(tick)
    return Received(ticks, Arrivals(*_columns(arrivals)), ticks.repeat([len(each.data) for each in arrivals]))


def _columns(tables: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(column) for column in zip(*tables, strict=True)]
