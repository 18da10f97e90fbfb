"""Trains a linear follower by the cross-entropy method, and then lets `falsify` attack it.

python examples/train_policy.py [ROUNDS [OUT]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import platoonlab

KEYS = {"fleet.size": 2, "max_time_s": 45}
TRIED, KEPT = 40, 8
INPUTS = [0, 2, 3, 5]  # own speed, gap, closing speed, and the command of the car ahead


def accel_mps2(weights, observation):
    return float(np.clip(5 * (np.dot(weights[:-1], observation[INPUTS]) + weights[-1]), -8, 3))


class Linear(platoonlab.Policy):
    """The policy as a plug-in. It gets the observation that it had in training."""

    def __init__(self, car, weights):
        super().__init__(car)
        self.weights = weights

    def act(self, observation):
        return accel_mps2(self.weights, observation)


def episode_return(weights, seed):
    env = platoonlab.envs.FollowerEnv("following", KEYS)
    (observation, _), total, is_over = env.reset(seed=seed), 0.0, False
    while not is_over:
        observation, reward, terminated, truncated, _ = env.step(accel_mps2(weights, observation))
        total, is_over = total + reward, terminated or truncated
    return total


def train(rounds):
    random, mean, spread = np.random.default_rng(1), np.zeros(len(INPUTS) + 1), 1.0
    with ProcessPoolExecutor() as pool:
        for seed in range(rounds):
            tried = random.normal(mean, spread, (TRIED, len(mean)))
            returns = np.array(list(pool.map(partial(episode_return, seed=seed), tried)))
            best = tried[returns.argsort()[-KEPT:]]
            mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1 * (1 - seed / rounds)
            print(f"Round {seed + 1}: the median return is {np.median(returns):.0f}", flush=True)
    return mean.round(3).tolist()


if __name__ == "__main__":
    weights = train(int(sys.argv[1]) if sys.argv[1:] else 15)
    keys = KEYS | {"fleet.cars.1.strategy": "custom", "fleet.cars.1.custom": partial(Linear, weights=weights)}
    fleet = platoonlab.run("following", keys).summary["fleet"]
    print(f"Weights {weights}: {fleet['collisions']} collisions, least gap {fleet['min_gap_m']:.2f} m")
    out = sys.argv[2] if sys.argv[2:] else None
    print(platoonlab.falsify("following", keys, out=out, runs=100, goals=["collision", "min_gap_m<1"]))
