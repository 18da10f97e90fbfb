"""How often platoons part and merge. A parting counts once, however many cars report it."""

from collections.abc import Sequence

from agents.interface import LOST_MODE, Control, Event


class Partings:
    def __init__(self) -> None:
        self._leaders: set[int] | None = None
        self._let_go: set[int] = set()
        """Cars that a split has made leaders, and that have yet to hear of it."""
        self.splits = 0
        self.breakups = 0
        """The splits that nobody decided: a car took the lead because messages were lost."""
        self.merges = 0

    def add(self, controls: Sequence[Control]) -> list[Event]:
        """Returns the break-ups of this tick."""
        leaders = {car for car, control in enumerate(controls) if control.platoon == car}
        if self._leaders is None:
            self._leaders = leaders
        for control in controls:
            for event in control.events:
                self.merges += event["type"] == "merge"
                rear = event.get("rear")
                if event["type"] == "split" and isinstance(rear, list) and rear[0] not in self._leaders:
                    self.splits += rear[0] not in self._let_go
                    self._let_go.add(rear[0])
        stranded = sorted(
            car for car in leaders - self._leaders - self._let_go if not controls[car].is_lining_up
        )
        # A lost car that returns leads for that reason, and not for want of messages.
        self._leaders = leaders | {car for car, control in enumerate(controls) if control.mode == LOST_MODE}
        self._let_go -= leaders
        self.splits += len(stranded)
        self.breakups += len(stranded)
        return [{"type": "breakup", "vehicle": car} for car in stranded]
