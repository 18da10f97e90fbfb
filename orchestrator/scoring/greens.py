"""How many cars each green lets through from the fleet's lane."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from orchestrator.signals.interface import SignalProgram
from v2x.messages import Colour


@dataclass
class _Green:
    signal: int
    from_s: float
    fleet: int = 0
    others: int = 0


class Greens:
    """A green counts with its amber. Only those that some car of the fleet used are kept."""

    def __init__(self, signals: Sequence[SignalProgram]) -> None:
        self._ever_closes = [signal.outline.longest_wait_s > 0 for signal in signals]
        self._colours: Sequence[Colour] = [Colour.UNKNOWN for _ in signals]
        self._open: dict[int, _Green] = {}
        self._used: list[_Green] = []

    def add(
        self, t_s: float, colours: Sequence[Colour], others: Sequence[int], fleet: Sequence[int] = ()
    ) -> None:
        """`others` and `fleet` have a signal's number for each car that has crossed since the last call."""
        for signal in others:
            if green := self._open.get(signal):
                green.others += 1
        for signal in fleet:
            if green := self._open.get(signal):
                self._used += [] if green.fleet else [green]
                green.fleet += 1
        if colours == self._colours:
            return
        for signal, (before, colour) in enumerate(zip(self._colours, colours, strict=True)):
            if colour is Colour.GREEN and before is not Colour.GREEN and self._ever_closes[signal]:
                self._open[signal] = _Green(signal, t_s)
            elif colour is Colour.RED:
                self._open.pop(signal, None)
        self._colours = colours

    @property
    def cars_per_green(self) -> float | None:
        return (
            sum(green.fleet + green.others for green in self._used) / len(self._used) if self._used else None
        )

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(green) for green in self._used]
