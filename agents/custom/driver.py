"""The user's strategy, as a driver whose faults are reported as its own."""

from agents.custom.answers import AnswerError, plain_counts, plain_decision
from agents.driver import Counting, Decision, Ego
from agents.onboard import Car
from platoonbase.plugins.loader import Door, Plugin

STRATEGY_DOOR = Door("custom", "strategy", "strategy", "drive", "ego")
_MOST_LAYERS = 32
"""In a whole run: each is a column of the record."""


class CustomStrategy:
    def __init__(self, car: Car) -> None:
        self._car, self._t_s = car, 0.0
        self._layers: set[str] = set()
        self._plugin = Plugin(STRATEGY_DOOR, car.settings.custom, car)
        instance = self._plugin.instance
        self.wants_safety_layer = self._plugin.ask(
            0.0, lambda: bool(getattr(instance, "safety_layer", False))
        )

    def drive(self, ego: Ego) -> Decision:
        self._t_s = ego.t_s
        answer = self._plugin.ask(ego.t_s, lambda: self._plugin.instance.drive(ego))
        try:
            decision = plain_decision(answer, self._car)
            self._layers.update(decision.asks_mps2)
            if len(self._layers) > _MOST_LAYERS:
                raise AnswerError(f"asks_mps2 has named over {_MOST_LAYERS} layers. Keep to the same names.")
            return decision
        except AnswerError as error:
            raise self._plugin.blame(ego.t_s, "gave a wrong answer", f": {error}") from None

    def counters(self) -> dict[str, int]:
        instance = self._plugin.instance
        if not isinstance(instance, Counting):
            return {}
        try:
            return plain_counts(self._plugin.ask(self._t_s, instance.counters))
        except AnswerError as error:
            raise self._plugin.blame(self._t_s, "gave a wrong answer", f": {error}") from None
