"""The environments for learning, against their libraries' own checks and against ordinary runs."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import platoonlab
from platoonlab import InputError
from platoonlab.envs import OBSERVED, FollowerEnv, parallel_env

SMALL = {"fleet.size": 3, "max_time_s": 12}


def named(observation):
    return {
        name: float(value) * unit for (name, unit), value in zip(OBSERVED.items(), observation, strict=True)
    }


def law(observation):
    gap_m, speed_mps, closing_mps, told_mps2 = observation[[2, 0, 3, 5]] * [20, 20, 5, 3]
    return [
        0.3 * (gap_m - 2.5 - 0.6 * speed_mps) - 0.9 * closing_mps + 0.7 * told_mps2,
        abs(closing_mps) - 0.1,
    ]


def episode(env, act, seed=1, **options):
    """Return the first observation, and what each step returned."""
    first, _ = env.reset(seed=seed, options=options)
    steps = [env.step(act(first))]
    while not any(steps[-1][2:4]):
        steps.append(env.step(act(steps[-1][0])))
    return first, steps


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
@pytest.mark.parametrize("keywords", [{}, {"scenario": "ring", "sends": True, "safety_layer": True}])
def test_gymnasium_accepts_the_follower(keywords):
    check_env(gymnasium.make("PlatoonFollower-v0", **keywords).unwrapped)


@pytest.mark.filterwarnings("error")
def test_pettingzoo_accepts_the_platoon():
    parallel_api_test(parallel_env("following", SMALL, sends=True), num_cycles=300)
    parallel_api_test(parallel_env("mixed-traffic", {"max_time_s": 3}, safety_layer=True), num_cycles=50)
    parallel_seed_test(parallel_env, num_cycles=30)


class Learnt(platoonlab.Policy):
    def __init__(self, car, has_layer):
        super().__init__(car)
        self.safety_layer = has_layer

    def act(self, observation):
        return law(observation)


@pytest.mark.parametrize(
    ("scenario", "has_layer"), [("following", False), ("field", True), ("emergency-brake", True)]
)
def test_a_policy_drives_the_same_as_a_plug_in_and_as_an_agent(scenario, has_layer):
    keys = {"fleet.size": 4, "max_time_s": 36, "channel.loss": 0.4}
    env = FollowerEnv(scenario, keys, car=2, sends=True, safety_layer=has_layer)
    _, steps = episode(env, law, seed=7)
    own = {"fleet.cars.2.strategy": "custom", "fleet.cars.2.custom": partial(Learnt, has_layer=has_layer)}
    run = platoonlab.run(scenario, keys | own | {"seed": 7})
    assert steps[-1][4]["fleet"] == run.summary["fleet"]
    assert env.simulation.summary["channel"] == run.summary["channel"]
    assert [event for step in steps for event in step[4]["events"]] == run.events()
    assert set(run.trajectories()["platoon"][400:404]) == {0}


def test_the_agent_sees_old_data_and_its_age_during_a_blackout():
    keys = SMALL | {"channel.loss": 0, "faults": [{"at_s": 5, "for_s": 2, "loss": 1}]}
    first, steps = episode(FollowerEnv("following", keys, car=2), lambda seen: law(seen)[0])
    seen = {step[4]["t_s"]: named(step[0]) for step in steps}
    assert (named(first)["age_s"], named(first)["front_intended_mps2"]) == (5, 0)
    assert [seen[t_s]["age_s"] for t_s in (5.0, 6.0, 7.0, 7.1)] == pytest.approx([0.1, 1.1, 2.1, 0.1])
    assert seen[7.0]["leader_age_s"] == pytest.approx(2.1)
    assert (
        seen[4.0]["front_intended_mps2"]
        != seen[5.0]["front_intended_mps2"]
        == seen[7.0]["front_intended_mps2"]
    )


def test_without_radar_or_radio_the_agent_knows_nothing_of_the_car_ahead():
    _, steps = episode(
        FollowerEnv("following", SMALL | {"fleet.radar": False, "channel.loss": 1}), lambda _: 0
    )
    assert {named(step[0])["gap_m"] for step in steps} == {100}


def test_a_collision_terminates_and_the_time_limit_truncates():
    env = FollowerEnv("following", SMALL)
    _, crash = episode(env, lambda _: 3)
    _, reward, terminated, truncated, info = crash[-1]
    assert (terminated, truncated, info["fleet"]["collisions"], reward < -9) == (True, False, 1, True)
    assert [(event["t"], event["vehicle"]) for event in info["events"]] == [(info["t_s"], 1)]
    with pytest.raises(InputError, match="reset"):
        env.step(0)
    _, whole = episode(env, lambda seen: law(seen)[0])
    assert (len(whole), whole[-1][2:4]) == (120, (False, True))
    assert 0.7 < np.mean([step[1] for step in whole]) < 1
    _, guarded = episode(FollowerEnv("following", SMALL, safety_layer=True), lambda _: 3)
    assert (guarded[-1][2], guarded[-1][4]["fleet"]["safety_layer_share"] > 0.1) == (False, True)


def test_falling_far_behind_and_then_driving_freely_earns_next_to_nothing():
    keys = {"fleet.size": 2, "fleet.spacing_m": 200, "fleet.start_speed_kmh": 50, "max_time_s": 1}
    assert max(step[1] for step in episode(FollowerEnv("following", keys), lambda _: 0)[1]) < 0.02


def test_running_a_red_costs_at_the_step_that_does_it():
    keys = {"fleet.size": 1, "signals.0.at_m": 20, "max_time_s": 9}
    _, steps = episode(FollowerEnv("ring", keys, car=0, reward=lambda outcome: -outcome.ran_red), lambda _: 1)
    [ran_s] = (
        event["t"] for step in steps for event in step[4]["events"] if event["type"] == "red_violation"
    )
    assert [step[4]["t_s"] for step in steps if step[1]] == [ran_s]


def test_a_seed_repeats_its_episode_and_those_after_it():
    def two_episodes(env, seed):
        return [
            [step[1] for step in episode(env, lambda seen: law(seen)[0], each)[1]] for each in (seed, None)
        ]

    env = FollowerEnv("following", SMALL)
    one, again, other = (two_episodes(env, seed) for seed in (3, 3, 4))
    assert one == again == two_episodes(FollowerEnv("following", SMALL | {"seed": 3}), None)
    assert one[0] not in (one[1], other[0])


def test_the_second_number_of_an_action_decides_on_the_pcm():
    env = FollowerEnv("following", SMALL | {"max_time_s": 3}, sends=True)
    for choice, frames in ((1, 31), (-1, 0)):
        episode(env, lambda _, choice=choice: np.array([0, choice], np.float32))
        assert env.simulation.summary["vehicles"][1]["counters"]["frames_sent"] == frames


def test_observation_reward_and_keys_can_be_replaced():
    env = FollowerEnv(
        "following",
        SMALL,
        observe=lambda view: np.array([view.ego.t_s, len(view.car.radio.pcms())]),
        reward=lambda outcome: outcome.accel_mps2,
    )
    first, steps = episode(env, lambda _: -99, overrides={"max_time_s": 0.5, "channel.loss": 0})
    assert (env.observation_space.shape, first.tolist(), steps[-1][0].tolist()) == ((2,), [0, 0], [0.5, 2])
    assert [step[1] for step in steps] == [-8] * 5


def test_a_wrong_action_leaves_the_episode_as_it_was():
    env = parallel_env("following", SMALL)
    env.reset(seed=1)
    for actions in ({"car_1": 0}, {"car_1": 0, "car_2": np.nan}, {"car_1": 0, "car_2": "fast"}):
        with pytest.raises(InputError, match=r"car[ _]2"):
            env.step(actions)
    assert env.step({"car_1": 0, "car_2": 0})[4]["car_2"]["t_s"] == 0.1


@pytest.mark.parametrize(
    ("keys", "car", "words"),
    [
        ({"strategy": "baseline"}, None, "no car is left"),
        ({}, 8, "no car 8"),
        ({}, 0, "driven by the script"),
        ({"fleet.humans": [2]}, 2, "human"),
    ],
)
def test_a_car_that_cannot_learn_is_refused(keys, car, words):
    with pytest.raises(InputError, match=words):
        FollowerEnv("following", keys, car=car)


def test_an_agent_drives_among_sumos_traffic():
    keys = {"fleet.size": 2, "max_time_s": 5, "world.warm_up_s": 5, "world.scored_s": 1}
    _, steps = episode(FollowerEnv("corridor", keys, safety_layer=True), lambda _: 1)
    assert (len(steps), named(steps[-1][0])["speed_mps"] > 3) == (50, True)
