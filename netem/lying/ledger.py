"""When each lie was told, for the run's summary."""

from dataclasses import asdict, dataclass, field
from typing import Any

_SAME_SPELL_S = 1.0


@dataclass
class Told:
    fault: int
    lie: str
    station: int
    """Whom the frames name as their sender: the liar, or its ghost."""
    from_s: float
    until_s: float
    """The first and the last frame that it was applied to, however little it changed."""
    false_frames: int = 0
    false_s: list[list[float]] = field(default_factory=list)
    """The first and the last false frame of each spell."""


class Ledger:
    def __init__(self) -> None:
        self._told: dict[int, Told] = {}

    def add(self, fault: int, words: str, station: int, t_s: float, is_false: bool) -> None:
        told = self._told.setdefault(fault, Told(fault, words, station, t_s, t_s))
        told.until_s = t_s
        if not is_false:
            return
        told.false_frames += 1
        if told.false_s and round(t_s - told.false_s[-1][1], 6) <= _SAME_SPELL_S:
            told.false_s[-1][1] = t_s
        else:
            told.false_s.append([t_s, t_s])

    def summary(self) -> list[dict[str, Any]]:
        return [asdict(self._told[fault]) for fault in sorted(self._told)]
