"""Asking a user's model a question that has an answer for each of a tick's links or frames."""

from collections.abc import Iterable, Mapping, Set
from itertools import islice

import numpy as np

from netem.models.interface import Fate
from netem.traffic.tick_frames import TickFrames
from netem.traffic.tick_links import TickLinks
from platoonbase.plugins.loader import Plugin

TRUTHS = (bool, np.bool_)


def one_for_each(
    plugin: Plugin, method: str, items: TickLinks | TickFrames, noun: str, richest_answer: str
) -> list[object]:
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
