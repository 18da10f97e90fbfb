"""Decides from a detector's verdicts which stations the car believes."""

from collections.abc import Mapping
from dataclasses import dataclass

from agents.car import Car
from agents.plausibility import STRIKES, Plausibility
from agents.timers import TIME_SLACK_S
from agents.types import DISTRUST, TRUST, Detector, Ego, Event
from platoonbase.compiled import Copyable
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.text import printable
from v2x.messages import Pcm, Spat

DETECTOR = ExtensionPoint("robust.trust.custom", "robust.trust.detector", "detector", "check", "ego, message")
_LONGEST_REASON = 100
_STATIONS = range(2**32)

_FORGIVEN_STRIKES = 0.5
"""The strikes that a good message takes away. It is below 1, to catch a sender who fails every other time."""
_MOST_DOUBLINGS = 3


class Trust(Copyable):
    """Screens the car's radio, which then hands out no message that failed or whose sender is distrusted."""

    def __init__(self, car: Car) -> None:
        settings = car.settings.robust.trust
        self._radio, self._again_after_s = car.radio, settings.again_after_s
        self._detector: Detector = CustomDetector(car) if settings.detector == "custom" else Plausibility(car)
        self._records: dict[int, _Record] = {}
        self._suspects: set[int] = set()
        self._last_car = {car.number + 1} if car.number + 2 == car.settings.fleet.size else set()
        """The fleet's last car, if it is the next one. No car behind it reads it, so this car checks it."""
        self._events: list[Event] = []
        self._ego: Ego | None = None
        car.radio.screen = self

    def update(self, ego: Ego) -> None:
        """Let the detector sense, and trust again those whose time is up.

        Call it before the strategy drives.
        """
        self._ego, radio = ego, self._radio
        if accused := self._detector.sense(ego):
            for station, reason in accused.items():
                self._fail(ego, station, reason, STRIKES)
        if not (self._last_car or self._suspects or radio.distrusted or radio.strangers):
            return
        # A message is checked when it is read, and no strategy need read these.
        for station in sorted(self._last_car | self._suspects | radio.distrusted | radio.strangers):
            radio.pcm(station)
        for station in sorted(radio.distrusted):
            record = self._records[station]
            wait_s = self._again_after_s * 2 ** min(record.offences - 1, _MOST_DOUBLINGS)
            if ego.t_s + TIME_SLACK_S >= record.failed_s + wait_s:
                record.strikes = 0.0
                radio.distrusted.remove(station)
                self._events.append({"type": TRUST, "station": station})

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def believes(self, message: Pcm | Spat) -> bool:
        ego, station = self._ego, message.station_id
        assert ego is not None
        if reason := self._detector.check(ego, message):
            self._fail(ego, station, reason, 1)
            return False
        if station in self._suspects:
            record = self._records[station]
            record.strikes = max(0.0, record.strikes - _FORGIVEN_STRIKES)
            if not record.strikes:
                self._suspects.remove(station)
        return station not in self._radio.distrusted

    def _fail(self, ego: Ego, station: int, reason: str, strikes: int) -> None:
        record = self._records.setdefault(station, _Record())
        record.strikes = min(record.strikes + strikes, STRIKES)
        record.failed_s = ego.t_s
        self._suspects.add(station)
        if record.strikes >= STRIKES and station not in self._radio.distrusted:
            record.offences += 1
            self._radio.distrust(station)
            self._events.append({"type": DISTRUST, "station": station, "reason": reason})


def make_trust(car: Car) -> Trust | None:
    """Return a car's screen, or None if it has none. Call it after the strategy is built.

    A user's strategy gets our detector only if it uses `Robust` or the safety layer.
    """
    detector = car.settings.robust.trust.detector
    is_own = detector == "custom" and car.settings.strategy_kind.is_users
    return Trust(car) if is_own or (car.radio.wants_screen and detector != "none") else None


class CustomDetector(Copyable):
    """Calls a user's detector, and checks its answers."""

    def __init__(self, car: Car) -> None:
        self._plugin = plugin = Plugin(DETECTOR, car.settings.robust.trust.custom, car)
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


@dataclass(slots=True)
class _Record:
    """The failures of one sender."""

    strikes: float = 0.0
    failed_s: float = 0.0
    offences: int = 0


def _plain(reason: str) -> str:
    return printable(str(reason)[:_LONGEST_REASON])
