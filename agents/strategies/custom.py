"""The `custom` strategy: a user's class, with its answers checked and its faults reported as its own."""

from agents.answers import AnswerCheck, AnswerError, plain_counts
from agents.car import Car
from agents.types import Counting, Decision, Ego, Strategy
from platoonbase.plugins.loader import ExtensionPoint, Plugin

_STRATEGY = ExtensionPoint("custom", "strategy", "strategy", "drive", "ego")


def build_custom(car: Car) -> Strategy:
    """Build the user's class, inside the safety layer of `robust` if it asks for that."""
    custom = _CustomStrategy(car)
    return with_safety_layer(custom, car) if custom.wants_safety_layer else custom


def with_safety_layer(strategy: Strategy, car: Car) -> Strategy:
    """Put a strategy inside the safety layer, unless the scenario has switched that off."""
    if not car.settings.robust.safety_layer:
        return strategy
    # Imported here, so that a strategy without the layer loads none of `robust`.
    from agents.strategies.robust.safety import GuardedStrategy

    return GuardedStrategy(strategy, car)


class _CustomStrategy:
    """Calls a user's strategy, and checks its answers."""

    def __init__(self, car: Car) -> None:
        self._answers = AnswerCheck(car.number, car.settings.fleet.size)
        self._t_s = 0.0
        self._plugin = plugin = Plugin(_STRATEGY, car.settings.custom, car)
        self.wants_safety_layer = plugin.ask(
            0.0, lambda: bool(getattr(plugin.instance, "safety_layer", False))
        )

    def drive(self, ego: Ego) -> Decision:
        self._t_s = ego.t_s
        answer = self._plugin.ask(ego.t_s, lambda: self._plugin.instance.drive(ego))
        try:
            return self._answers.decision(answer)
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
