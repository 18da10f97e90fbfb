"""Solves the problem again and again in the same buffers, each time starting from the last answer."""

import math
from enum import Enum, auto
from functools import cache

import casadi
import numpy as np
from numpy.typing import NDArray

from agents.mpc.passes import GAINS, backward_pass, forward_pass
from agents.mpc.problem import CONTROLS, GOALS, STATES, state_problem
from agents.physics.car import CarSettings
from agents.settings.mpc import MpcSettings

_TOLERANCE = 1e-4
"""Solved when the cost is within this share of the least that its quadratic model promised."""
_SHORTER_STEPS = (0.5, 0.25, 0.1, 0.03, 0.01)


class Outcome(Enum):
    SOLVED = auto()
    STOPPED_EARLY = auto()
    """The controls are within bounds and no worse than the guess."""
    FAILED = auto()


class Solver:
    """Fill `start`, `goals` and a guess in `controls`, then solve. The arrays have a row for each step."""

    def __init__(self, mpc: MpcSettings, car: CarSettings, max_speed_mps: float) -> None:
        self._max_iterations = mpc.max_iterations
        self.start = np.zeros(STATES)
        self.goals = np.zeros((mpc.steps, GOALS))
        self.states = np.zeros((mpc.steps, STATES))
        self.controls = np.zeros((mpc.steps, CONTROLS))
        self.cost = math.inf
        self._gains = np.zeros((mpc.steps, GAINS))
        self._tried_states, self._tried_controls = self.states.copy(), self.controls.copy()
        self._share, self._tried_cost, self._promised = np.zeros(1), np.zeros(1), np.zeros(1)
        forward, backward = _passes(mpc, car, max_speed_mps)
        path = [self.states, self.controls, self.goals]
        self._forward = _BoundFunction(
            forward,
            [self.start, *path, self._gains, self._share],
            [self._tried_states, self._tried_controls, self._tried_cost],
        )
        self._backward = _BoundFunction(backward, path, [self._gains, self._promised])

    def shift(self) -> None:
        """Make the last answer, one step on, the next guess."""
        self.states[:-1], self.controls[:-1] = self.states[1:], self.controls[1:]

    def solve(self) -> Outcome:
        self._gains.fill(0.0)
        self.states.fill(0.0)
        self.cost = math.inf
        if not self._improve(0.0):
            return Outcome.FAILED
        for _ in range(self._max_iterations):
            self._backward.run()
            if not math.isfinite(promised_cost := self.cost - float(self._promised[0])):
                return Outcome.FAILED
            improved = self._improve(1.0)
            if abs(self.cost - promised_cost) <= _TOLERANCE * (1 + self.cost):
                return Outcome.SOLVED
            if not improved and not any(self._improve(share) for share in _SHORTER_STEPS):
                break
        return Outcome.STOPPED_EARLY

    def _improve(self, share: float) -> bool:
        self._share[0] = share
        self._forward.run()
        if not self._tried_cost[0] < self.cost:
            return False
        self.cost = float(self._tried_cost[0])
        self.states[:], self.controls[:] = self._tried_states, self._tried_controls
        return True


class _BoundFunction:
    """A CasADi function that reads and writes given arrays: converting arguments costs more than a pass."""

    def __init__(
        self, function: casadi.Function, inputs: list[NDArray[np.float64]], outputs: list[NDArray[np.float64]]
    ) -> None:
        self._buffer, self.run = function.buffer()
        for place, array in enumerate(inputs):
            self._buffer.set_arg(place, array.data)
        for place, array in enumerate(outputs):
            self._buffer.set_res(place, array.data)


@cache
def _passes(
    mpc: MpcSettings, car: CarSettings, max_speed_mps: float
) -> tuple[casadi.Function, casadi.Function]:
    problem = state_problem(mpc, car, max_speed_mps)
    return forward_pass(problem), backward_pass(problem)
