"""What a car had heard on one link by some tick, and what became of the rest."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.record.knowledge.frames import NONE, Frames
from orchestrator.record.knowledge.reading import Knowledge
from platoonlab.explaining.facts import Cause, Heard, Hearing, Silence

_LEAST_SILENCE_FRAMES = 3


class Source(NamedTuple):
    """A station that a car drives by."""

    role: str
    sender: int
    type: str


def hearing(knowledge: Knowledge, link: Frames, source: Source, first_tick: int, tick: int) -> Hearing:
    """From the frames of that `link`. A silence counts if it ended after `first_tick`."""
    news, seconds = news_by(link, tick), knowledge.seconds
    name = knowledge.stations.names[source.sender]
    false = _false(link, first_tick, tick)
    if not len(news):
        return Hearing(source.type, name, source.role, None, None, _missed(link, -1, tick, tick), None, false)
    last = news[-1]
    heard = Heard(seconds(last["sent_tick"]), seconds(last["tick"]), bool(last["corrupted"]), fault_of(last))
    silence = None
    waits = np.diff(news["tick"]) * (news["tick"][1:] > first_tick)
    if len(waits) and waits.max() > tick - last["tick"]:
        before, after = news[waits.argmax()], news[waits.argmax() + 1]
        missed = _missed(link, before["sent_tick"], after["tick"] - 1, after["tick"] - 1)
        if sum(cause.frames for cause in missed) >= _LEAST_SILENCE_FRAMES:
            silence = Silence(seconds(before["tick"]), seconds(after["tick"]), missed)
    age_s, since = seconds(tick - last["sent_tick"]), _missed(link, last["sent_tick"], tick, tick)
    return Hearing(source.type, name, source.role, heard, age_s, since, silence, false)


def news_by(link: Frames, tick: int) -> NDArray[np.void]:
    """The frames that told the car something new, as it read them. An older one that comes later does not."""
    rows = link.rows
    usable = rows[link.have(DELIVERED) & (rows["rejected"] == NONE) & (rows["tick"] <= tick)]
    usable = usable[np.lexsort((usable["corrupted"], -usable["sent_tick"], usable["tick"]))]
    news: NDArray[np.void] = usable[np.diff(np.maximum.accumulate(usable["sent_tick"]), prepend=-1) > 0]
    return news


def fate_by(link: Frames, row: Any, tick: int) -> str:
    """What had become of a row's frame by then: `delivered` only if the car could use it."""
    if row["tick"] > tick:
        return IN_FLIGHT
    return str(link.fates[row["fate"]] if row["rejected"] == NONE else link.reasons[row["rejected"]])


def _missed(link: Frames, after_tick: int, before_tick: int, by_tick: int) -> list[Cause]:
    """A frame that came twice counts once."""
    rows = link.rows
    rows = rows[(rows["sent_tick"] > after_tick) & (rows["sent_tick"] < before_tick) & ~rows["duplicate"]]
    counts = Counter((fate_by(link, row, by_tick), fault_of(row)) for row in rows)
    return [Cause(cause, frames, fault) for (cause, fault), frames in counts.most_common()]


def _false(link: Frames, first_tick: int, tick: int) -> list[Cause]:
    rows = link.rows[link.have(DELIVERED)]
    rows = rows[
        (rows["lie"] != NONE) & (rows["tick"] >= first_tick) & (rows["tick"] <= tick) & ~rows["duplicate"]
    ]
    counts = Counter((fate_by(link, row, tick), int(row["lie"])) for row in rows)
    return [Cause(cause, frames, fault) for (cause, fault), frames in counts.most_common()]


def fault_of(row: Any) -> int | None:
    return None if row["fault"] == NONE else int(row["fault"])
