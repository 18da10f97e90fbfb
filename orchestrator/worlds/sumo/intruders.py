"""Events for the cars that come between ours, and leave again."""

from collections.abc import Sequence

from agents.interface import Event
from orchestrator.sumo_client.records import Stranger

_WORTH_TELLING_M = 50.0


class Intruders:
    def __init__(self) -> None:
        self._names: dict[int, str] = {}

    def events(self, ahead: Sequence[Stranger | None]) -> list[Event]:
        events: list[Event] = []
        for vehicle, stranger in enumerate(ahead):
            name = self._names.get(vehicle)
            if name is not None and (stranger is None or stranger.name != name):
                del self._names[vehicle]
                if stranger is None or not stranger.has_cut_in:
                    events.append({"type": "cut_out", "vehicle": vehicle, "stranger": name})
            if stranger is not None and stranger.has_cut_in and stranger.gap_m < _WORTH_TELLING_M:
                name, gap_m = stranger.name, round(stranger.gap_m, 2)
                self._names[vehicle] = name
                events.append({"type": "cut_in", "vehicle": vehicle, "stranger": name, "gap_m": gap_m})
        return events
