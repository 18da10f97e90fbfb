"""A user's own detector."""

from collections.abc import Mapping

from agents.driver import Ego
from agents.onboard import Car
from platoonbase.inputs.printable import printable
from platoonbase.plugins.loader import Door, Plugin
from v2x.messages import Pcm, Spat

DETECTOR_DOOR = Door("robust.trust.custom", "robust.trust.detector", "detector", "check", "ego, message")
_LONGEST_REASON = 100
_STATIONS = range(2**32)


class CustomDetector:
    def __init__(self, car: Car) -> None:
        self._plugin = plugin = Plugin(DETECTOR_DOOR, car.settings.robust.trust.custom, car)
        self._senses = plugin.ask(0.0, lambda: hasattr(plugin.instance, "sense"))

    def sense(self, ego: Ego) -> dict[int, str]:
        answer = self._plugin.ask(ego.t_s, lambda: self._plugin.instance.sense(ego)) if self._senses else None
        if answer is None:
            return {}
        if not isinstance(answer, Mapping) or not all(
            type(station) is int and station in _STATIONS and isinstance(reason, str)
            for station, reason in answer.items()
        ):
            cure = ". sense must return None, or a dict of station ids and reasons in words."
            raise self._plugin.blame(ego.t_s, f"returned {answer!r:.60}", cure)
        return {station: _plain(reason) for station, reason in answer.items()}

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        answer = self._plugin.ask(ego.t_s, lambda: self._plugin.instance.check(ego, message))
        if answer is not None and not isinstance(answer, str):
            cure = ". check must return None for a message that passes, or else a reason in words."
            raise self._plugin.blame(ego.t_s, f"returned {answer!r:.60}", cure)
        return _plain(answer) if answer else None


def _plain(reason: str) -> str:
    return printable(str(reason)[:_LONGEST_REASON])
