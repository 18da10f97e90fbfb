"""How far roadside units say that a silent car ahead has got."""

import math

from agents.neighbours.vetting import MOST_ACCEL_MPS2
from agents.onboard import Car
from v2x.messages import MessageType, Pcm

_SILENT_AFTER_S = 0.5
_BACKWARDS_M = 1.0


class RelayedPlace:
    """Cars do not reverse, so the car ahead is at least there. Nothing else follows from such old news."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._silent_after_s = car.settings.messages.timeout_s(_SILENT_AFTER_S, MessageType.PCM)
        # A car may seem to have gone back, by GNSS errors or by damage that the laws of motion allow for.
        # That must not be read as a lap forward.
        damage_m = MOST_ACCEL_MPS2 * self._silent_after_s**2
        self._backwards_m = _BACKWARDS_M + 2 * car.tolerances.place_m + damage_m
        self._station_id: int | None = None
        self._heard_s = -math.inf
        self.rear_m = -math.inf
        """On this car's odometer. Minus infinity unless it is newer than that car's own last PCM."""

    def update(self, t_s: float, pcm: Pcm | None, pcm_rear_m: float) -> None:
        if pcm is None or pcm.station_id != self._station_id or pcm.generated_s >= self._heard_s:
            self._station_id, self._heard_s = None if pcm is None else pcm.station_id, -math.inf
            self.rear_m = -math.inf
        if pcm is None or t_s - pcm.generated_s <= self._silent_after_s:
            return
        heard = self._car.radio.last_heard(pcm.station_id)
        if heard is not None and heard.heard_s > max(self._heard_s, pcm.generated_s):
            least_m = max(self.rear_m, pcm_rear_m) - self._backwards_m
            self.rear_m = self._car.route.unwrapped_m(heard.rear_offset_m, least_m)
            self._heard_s = heard.heard_s
