"""A learnt policy's observation and action. They are the same in training and in a plug-in."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.car import Car
from agents.following import FollowView
from agents.types import Belief, Decision, Ego
from agents.view import CarView, Viewer
from platoonbase.errors import InputError
from v2x.messages import Colour

MOST_OBSERVED = 5.0
"""Each item of an observation is cut off at plus and minus this."""

_OF_THE_CAR_AHEAD: dict[str, tuple[float, float, Callable[[FollowView], float]]] = {
    "gap_m": (20.0, math.inf, lambda follow: follow.gap_m),
    "closing_mps": (5.0, 0.0, lambda follow: follow.speed_mps - follow.front_speed_mps),
    "front_accel_mps2": (3.0, 0.0, lambda follow: follow.front_accel_mps2),
    "front_intended_mps2": (3.0, 0.0, lambda follow: follow.front_intended_mps2),
    "age_s": (1.0, math.inf, lambda follow: follow.age_s),
    "leader_closing_mps": (5.0, 0.0, lambda follow: follow.speed_mps - follow.leader_speed_mps),
    "leader_intended_mps2": (3.0, 0.0, lambda follow: follow.leader_intended_mps2),
    "leader_age_s": (1.0, math.inf, lambda follow: follow.leader_age_s),
}
"""Each has the value that is observed as 1, the value if no car is ahead, and how it is read."""

OBSERVED = {
    "speed_mps": 20.0,
    "accel_mps2": 3.0,
    **{name: unit for name, (unit, _, _) in _OF_THE_CAR_AHEAD.items()},
    "speed_limit_mps": 20.0,
    "stop_line_m": 20.0,
}
"""The items of an observation, in order, each with the value that is observed as 1."""
_UNITS = np.array(list(OBSERVED.values()))


def observe(view: CarView) -> NDArray[np.float32]:
    """Return the usual observation: the items of `OBSERVED`, each divided by its unit."""
    ego, follow = view.ego, view.follow
    closed_m = (sight.distance_m for sight in ego.signals if sight.colour is not Colour.GREEN)
    values = [
        ego.speed_mps,
        ego.accel_mps2,
        *(read(follow) if follow else absent for _, absent, read in _OF_THE_CAR_AHEAD.values()),
        view.car.settings.speed_limit_mps,
        next(closed_m, math.inf),
    ]
    return np.asarray(np.divide(values, _UNITS).clip(-MOST_OBSERVED, MOST_OBSERVED), np.float32)


def decide(view: CarView, action: ArrayLike) -> Decision:
    """Turn an action into a decision. A second number, if there is one, is positive to send a PCM."""
    try:
        numbers = np.asarray(action, float).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 2) or not math.isfinite(sum(numbers)):
        raise InputError(
            f"The action of car {view.car.number} is {action!r:.60}. Give a finite acceleration in m/s², "
            "and to choose the PCMs a second number, which sends one if it is positive."
        )
    follow = view.follow
    return Decision(
        numbers[0],
        "policy",
        membership=view.membership,
        gap_m=follow and follow.gap_m,
        send_pcm=numbers[1] > 0 if len(numbers) == 2 else None,
        belief=follow and Belief(follow.gap_m, follow.front_speed_mps, view.front),
    )


class Policy:
    """A strategy that drives by a trained policy. Subclass it, and write `act`."""

    safety_layer = False

    def __init__(self, car: Car) -> None:
        self._viewer = Viewer(car)

    def observe(self, view: CarView) -> object:
        return observe(view)

    def act(self, observation: object) -> ArrayLike:
        raise NotImplementedError("a Policy needs a method act(self, observation)")

    def drive(self, ego: Ego) -> Decision:
        view = self._viewer.look(ego)
        return decide(view, self.act(self.observe(view)))
