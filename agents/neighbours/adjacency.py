"""Whether two cars drive one directly behind the other, by what they say."""

from agents.driver import Ego
from agents.onboard import Car
from v2x.messages import MessageType

_MATCH_M = 3.0
_UNKNOWN_ACCEL_MPS2 = 2.0
_MOST_APART_S = 1.5


def are_adjacent(car: Car, ego: Ego, front: int, rear: int) -> bool:
    """The rear car's gap must end at the front car's bumper. The front car may be this one."""
    behind = car.radio.pcm(rear)
    if front == car.number:
        t_s, rear_m, speed_mps = ego.t_s, ego.s_m - car.settings.car.length_m, ego.speed_mps
    elif (ahead := car.radio.pcm(front)) is not None:
        t_s, rear_m, speed_mps = ahead.generated_s, ahead.route_offset_m - ahead.length_m, ahead.speed_mps
    else:
        return False
    if behind is None or behind.gap_m is None:
        return False
    apart_s = behind.generated_s - t_s
    astray_m = car.route.separation_m(behind.route_offset_m + behind.gap_m, rear_m + speed_mps * apart_s)
    is_timely = abs(apart_s) <= _MOST_APART_S + car.settings.messages.slower_s(MessageType.PCM)
    errors_m = car.tolerances.place_m + speed_mps * car.tolerances.time_s
    if not car.settings.fleet.radar:
        errors_m += car.tolerances.place_m  # the rear car has taken its own tolerance off its gap
    return is_timely and abs(astray_m) <= _MATCH_M + _UNKNOWN_ACCEL_MPS2 * apart_s**2 / 2 + errors_m
