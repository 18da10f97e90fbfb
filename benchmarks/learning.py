"""The environments' steps a CPU second beside highway-env's: the table of docs/learning.md.

All have eight cars and one decision at each step of 0.1 s. They take turns, and resets count.
"""

import importlib
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from platoonlab.envs import FollowerEnv

_ROUNDS, _STEPS = 10, 1500
_HIGHWAY = {
    "vehicles_count": 7,
    "lanes_count": 1,
    "simulation_frequency": 10,
    "policy_frequency": 10,
    "duration": 60,
    "action": {"type": "ContinuousAction", "lateral": False},
}
_PEER = "highway-env, `highway-fast-v0`"


def _follow(observation: Any) -> Any:
    """Keep a gap, so that episodes last."""
    speed_mps, gap_m, closing_mps = observation[[0, 2, 3]] * (20, 20, 5)
    return np.array([np.clip(0.3 * (gap_m - 4 - speed_mps) - closing_mps, -8, 3)], np.float32)


def _measure(env: gymnasium.Env[Any, Any], act: Callable[[Any], Any], seed: int) -> tuple[float, float]:
    """Return the steps a CPU second, and the milliseconds of a reset."""
    began_s = time.process_time()
    observation, _ = env.reset(seed=seed)
    reset_ms = 1000 * (time.process_time() - began_s)
    for _ in range(_STEPS):
        observation, _, terminated, truncated, _ = env.step(act(observation))
        if terminated or truncated:
            observation, _ = env.reset()
    return _STEPS / (time.process_time() - began_s), reset_ms


def main() -> None:
    importlib.import_module("highway_env")  # registers its environments
    envs: dict[str, tuple[gymnasium.Env[Any, Any], Callable[[Any], Any]]] = {
        _PEER: (gymnasium.make("highway-fast-v0", config=_HIGHWAY).unwrapped, lambda _: np.zeros(1)),
        "`FollowerEnv()`": (FollowerEnv(), _follow),
        "With `safety_layer=True`": (FollowerEnv(safety_layer=True), _follow),
        "Among `robust` cars": (FollowerEnv("following", {"strategy": "robust", "follower": None}), _follow),
        "`ring`: `robust` cars and signals": (FollowerEnv("ring"), _follow),
    }
    found = [{name: _measure(*each, seed) for name, each in envs.items()} for seed in range(_ROUNDS)]
    print("| Environment | Steps a CPU second | Times highway-env | Reset, ms |\n|---|---|---|---|")
    for name in envs:
        rate_hz, reset_ms = (statistics.median(each[name][part] for each in found) for part in (0, 1))
        ratio = statistics.median(each[name][0] / each[_PEER][0] for each in found)
        print(f"| {name} | {rate_hz:.0f} | {ratio:.1f} | {reset_ms:.0f} |")


if __name__ == "__main__":
    main()
