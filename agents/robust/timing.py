"""The stop lines ahead and their timing, kept from the last SPaT through any outage."""

from collections.abc import Mapping

from agents.control.signal_watch import SAME_LINE_M
from agents.driver import Ego
from agents.radio.receiver import Receiver, SignalAhead
from agents.robust.planner import Gate
from agents.robust.windows import Window, red_from_s, windows_of
from agents.timers import Periodic
from v2x.messages import Phase

_REFRESH_S = 0.5
_MOST_SIGNALS = 3


class SignalTiming:
    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._refresh = Periodic(_REFRESH_S)
        self._known: dict[int, tuple[Mapping[int, tuple[Phase, ...]], tuple[Window, ...]]] = {}
        self._signals: dict[int, SignalAhead] = {}
        self.gates: list[Gate] = []
        """Nearest first. One whose timing was never heard has no windows."""

    def update(self, ego: Ego, leads: bool) -> None:
        """A follower decodes only the SPaT of the next signal, and of any other in sight."""
        if self._refresh.due(ego.t_s) or (self.gates and self.gates[0].line_m < ego.s_m):
            count = max(_MOST_SIGNALS if leads else 1, len(ego.signals))
            signals = self._receiver.signals_ahead(ego.s_m, count)
            self._signals = {signal.intersection_id: signal for signal in signals}
            self.gates = [
                Gate(signal.intersection_id, ego.s_m + signal.distance_m, self._windows(signal))
                for signal in signals
            ]

    def gate_at(self, line_m: float) -> Gate | None:
        """The gate of a line that the camera sees, if its MAP was heard."""
        return next((gate for gate in self.gates if abs(gate.line_m - line_m) < SAME_LINE_M / 2), None)

    def red_from_s(self, gate: Gate, t_s: float) -> float | None:
        signal = self._signals[gate.intersection_id]
        return None if signal.spat is None else red_from_s(signal.spat, signal.signal_group, t_s)

    def _windows(self, signal: SignalAhead) -> tuple[Window, ...]:
        if signal.spat is None:
            return ()
        known = self._known.get(signal.intersection_id)
        if known is None or known[0] is not signal.spat.groups:
            known = self._known[signal.intersection_id] = (
                signal.spat.groups,
                windows_of(signal.spat, signal.signal_group),
            )
        return known[1]
