"""Environments for learning: Gymnasium's for one follower, and PettingZoo's for several.

They need the extra `learn`. docs/learning.md describes them.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from agents.car import Car
from agents.policy import MOST_OBSERVED, OBSERVED, decide, observe
from agents.strategies.custom import with_safety_layer
from agents.types import Decision, Ego, Event, Strategy
from agents.view import CarView, Viewer
from orchestrator.fleet.in_process import InProcessFleet
from orchestrator.planning import plan_run
from orchestrator.scenario.model import Scenario
from orchestrator.scoring import CONTACT_GAP_M
from orchestrator.simulation import Simulation
from orchestrator.snapshot import Snapshot
from orchestrator.state import Ahead, Road, RoadUser
from platoonbase.errors import InputError, RunError
from platoonlab.api import load_scenario

try:
    import gymnasium
    import pettingzoo
    from gymnasium.utils.seeding import np_random
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"platoonlab.envs needs {error.name}. Install it with `pip install gymnasium pettingzoo`, which is "
        "the extra platoonlab[learn].",
        name=error.name,
    ) from None

__all__ = ["OBSERVED", "FollowerEnv", "Outcome", "PlatoonEnv", "observe", "parallel_env", "reward"]

Info = dict[str, Any]

_USUAL_SCENARIO = "following"
_STANDSTILL_M, _HEADWAY_S = 2.5, 0.6
_GAP_UNIT_M, _SPEED_UNIT_MPS, _ACCEL_UNIT_MPS2 = 2.0, 2.0, 4.0
_FREE_ROAD_M = 100.0
_PCM_COST, _HARM_COST = 0.05, 10.0


class Outcome(NamedTuple):
    """What came of one car's action. Unlike an observation, it holds the truth."""

    view: CarView
    """What the car knows after the step."""
    decision: Decision
    """What the agent asked for."""
    accel_mps2: float
    """What the car then commanded, within its limits and the safety layer."""
    car: RoadUser
    ahead: Ahead
    has_collided: bool
    """Whether it has hit anybody, or has been hit."""
    ran_red: bool
    road: Road


def reward(outcome: Outcome) -> float:
    """Return the usual reward: up to 1 for keeping the gap smoothly, less the cost of a PCM and of harm."""
    speed_mps, ahead = outcome.car.speed_mps, outcome.ahead
    # A follower must gain nothing by falling so far behind that its road is free.
    if ahead.gap_m < _FREE_ROAD_M or not (outcome.view.car.heads_line or ahead.name is None):
        excess_m, aim_mps = ahead.gap_m - _STANDSTILL_M - _HEADWAY_S * speed_mps, ahead.speed_mps
    else:
        excess_m, aim_mps = 0.0, outcome.view.car.settings.speed_limit_mps
    errors = (
        excess_m / _GAP_UNIT_M,
        (speed_mps - aim_mps) / _SPEED_UNIT_MPS,
        outcome.decision.accel_mps2 / _ACCEL_UNIT_MPS2,
    )
    costs = _PCM_COST * bool(outcome.decision.send_pcm) + _HARM_COST * (
        outcome.has_collided or outcome.ran_red
    )
    return float((1 + sum(error * error for error in errors)) ** -0.5 - costs)


class _Seat:
    """The strategy of an agent's car. It answers with the decision that was last put in it."""

    def __init__(self, has_safety_layer: bool) -> None:
        self._has_safety_layer = has_safety_layer
        self.decision = Decision(0.0)

    def build(self, car: Car) -> Strategy:
        self.viewer = Viewer(car)
        return with_safety_layer(self, car) if self._has_safety_layer else self

    def drive(self, ego: Ego) -> Decision:
        return self.decision


class _Episode(Simulation):
    """A simulation that waits inside each tick, once the agents' cars have sensed, for their actions."""

    def __init__(self, scenario: Scenario, cars: Sequence[int], has_safety_layer: bool) -> None:
        self._seats = {car: _Seat(has_safety_layer) for car in cars}
        builders = {car: seat.build for car, seat in self._seats.items()}
        super().__init__(plan_run(scenario), functools.partial(InProcessFleet, builders=builders))
        self.views: dict[int, CarView] = {}
        self.has_crashed = False

    def look(self) -> None:
        """Find what each agent knows at `t_s`."""
        self.start()
        assert isinstance(self._fleet, InProcessFleet)
        with self._noting_failure():
            observations = self._sense().observations
            self._fleet.sense(self.t_s, observations, self._seats)
            self.views = {car: seat.viewer.look(observations[car].ego) for car, seat in self._seats.items()}

    def act(self, decisions: Mapping[int, Decision]) -> tuple[dict[int, Outcome], list[Event]]:
        """Drive on to the next tick. If the episode ends there, that tick is scored, and the run closed."""
        for car, decision in decisions.items():
            self._seats[car].decision = decision
        tick = self._drive()
        events, ran_red = list(tick.events), set[int]()
        if not self.done:
            self.look()
            ran_red = {car for car, _ in self._sense().ran_red}
        road, crashed = self.road, _crashed(self.road)
        self.has_crashed = bool(crashed)
        if not self.done and (crashed or self.t_s >= self.plan.limit_s):
            events += self._drive().events
        if self.done or crashed:
            self.close()
        outcomes = {
            car: Outcome(
                self.views[car],
                decision,
                tick.controls[car].accel_mps2,
                road.users[car],
                road.ahead[car],
                car in crashed,
                car in ran_red,
                road,
            )
            for car, decision in decisions.items()
        }
        return outcomes, events

    def _drive(self) -> Snapshot:
        tick = self.step()
        if error := self._ending.error:
            raise RunError(error)
        return tick


def _crashed(road: Road) -> set[int | str | None]:
    """Return everybody who is in contact with one of our cars, and those cars."""
    pairs = [(car, ahead.name) for car, ahead in enumerate(road.ahead) if ahead.gap_m < CONTACT_GAP_M]
    pairs += ((contact.vehicle, contact.name) for contact in road.contacts)
    return {name for pair in pairs for name in pair}


class PlatoonEnv(pettingzoo.ParallelEnv):  # type: ignore[misc]
    """Several cars learn at once. The agent `car_3` drives car 3, and all episodes end together."""

    metadata: ClassVar[dict[str, Any]] = {
        "name": "platoonlab_v0",
        "render_modes": [],
        "is_parallelizable": True,
    }
    render_mode = None

    def __init__(
        self,
        scenario: str | Path | Scenario = _USUAL_SCENARIO,
        overrides: Mapping[str, Any] | None = None,
        *,
        cars: Sequence[int] | None = None,
        sends: bool = False,
        safety_layer: bool = False,
        observe: Callable[[CarView], Any] = observe,
        observation_space: "gymnasium.Space[Any] | None" = None,
        reward: Callable[[Outcome], float] = reward,
    ) -> None:
        """Check the scenario and the cars. By default every follower that has a radio is an agent."""
        self.scenario = load_scenario(scenario, overrides)
        chosen = _checked_cars(self.scenario, _followers(self.scenario) if cars is None else cars)
        self._cars = {f"car_{car}": car for car in chosen}
        self._has_safety_layer, self._observe, self._reward = safety_layer, observe, reward
        self._first_seed = self.scenario.seed if "seed" in (overrides or {}) else None
        self._random: np.random.Generator | None = None
        self._episode: _Episode | None = None
        self.possible_agents = list(self._cars)
        self.agents: list[str] = []
        self.action_spaces = {
            agent: _action_space(self.scenario, car, sends) for agent, car in self._cars.items()
        }
        observation_space = observation_space or self._space_of_observations()
        self.observation_spaces = dict.fromkeys(self._cars, observation_space)

    @property
    def simulation(self) -> Simulation:
        """The run of the present or the last episode, for its `summary`, its `road` and `inject`."""
        if self._episode is None:
            raise InputError("There is no episode yet. Call reset() first.")
        return self._episode

    def observation_space(self, agent: str) -> "gymnasium.Space[Any]":
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Info]]:
        """Begin the run that has this seed, or else the next of a sequence that the last seed began."""
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        if seed is not None or self._random is None:
            self._random, _ = np_random(None if seed is None else int(seed))
        seed = int(self._random.integers(2**31) if seed is None else seed)
        changes = (options or {}).get("overrides")
        scenario = load_scenario(self.scenario, changes) if changes else self.scenario
        views = self._begin(scenario.model_copy(update={"seed": seed})).views
        self.agents = list(self._cars)
        observations = {agent: self._observe(views[car]) for agent, car in self._cars.items()}
        return observations, {agent: {"seed": seed, "t_s": 0.0} for agent in self._cars}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        """Drive one tick. A wrong action raises InputError, and leaves the episode as it was."""
        if (episode := self._episode) is None or episode.done:
            raise InputError("No episode is under way. Call reset() first.")
        if actions.keys() != self._cars.keys():
            raise InputError(f"step() takes one action for each of {', '.join(self._cars)}.")
        decisions = {car: decide(episode.views[car], actions[agent]) for agent, car in self._cars.items()}
        by_car, events = episode.act(decisions)
        outcomes = {agent: by_car[car] for agent, car in self._cars.items()}
        info: Info = {"t_s": next(iter(episode.views.values())).ego.t_s, "events": events}
        if episode.done:
            info["fleet"], self.agents = episode.summary["fleet"], []
        return (
            {agent: self._observe(outcome.view) for agent, outcome in outcomes.items()},
            {agent: float(self._reward(outcome)) for agent, outcome in outcomes.items()},
            dict.fromkeys(outcomes, episode.has_crashed),
            dict.fromkeys(outcomes, episode.done and not episode.has_crashed),
            {agent: dict(info) for agent in outcomes},
        )

    def render(self) -> None:
        """Draw nothing. To watch a policy, run it as a plug-in."""

    def close(self) -> None:
        if self._episode:
            self._episode.close()

    def _begin(self, scenario: Scenario) -> _Episode:
        self.close()
        cars = _checked_cars(scenario, list(self._cars.values()))
        self._episode = _Episode(scenario, cars, self._has_safety_layer)
        self._episode.look()
        return self._episode

    def _space_of_observations(self) -> "gymnasium.Space[Any]":
        """Return the usual space. For a user's `observe`, it has the shape of a first observation."""
        if self._observe is observe:
            return gymnasium.spaces.Box(-MOST_OBSERVED, MOST_OBSERVED, (len(OBSERVED),), np.float32)
        with self._begin(self.scenario) as episode:
            first = self._observe(next(iter(episode.views.values())))
        self._episode = None
        if not isinstance(first, np.ndarray) or first.dtype.kind != "f":
            raise InputError(
                "`observe` returns no NumPy array of floats, so give its `observation_space` too."
            )
        return gymnasium.spaces.Box(-np.inf, np.inf, first.shape, first.dtype.type)


parallel_env = PlatoonEnv


class FollowerEnv(gymnasium.Env[Any, Any]):
    """One car learns, and the scenario drives the others. It takes the keywords of `PlatoonEnv`."""

    def __init__(
        self,
        scenario: str | Path | Scenario = _USUAL_SCENARIO,
        overrides: Mapping[str, Any] | None = None,
        *,
        car: int | None = None,
        render_mode: None = None,
        **keywords: Any,
    ) -> None:
        """By default the agent is the first follower that has a radio."""
        loaded = load_scenario(scenario, overrides)
        cars = _followers(loaded)[:1] if car is None else [car]
        first_seed = {"seed": loaded.seed} if "seed" in (overrides or {}) else None
        self._platoon = PlatoonEnv(loaded, first_seed, cars=cars, **keywords)
        [self._agent] = self._platoon.possible_agents
        self.observation_space = self._platoon.observation_space(self._agent)
        self.action_space = self._platoon.action_space(self._agent)

    @property
    def simulation(self) -> Simulation:
        return self._platoon.simulation

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        observations, infos = self._platoon.reset(seed, options)
        return observations[self._agent], infos[self._agent]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        agent = self._agent
        observations, rewards, terminations, truncations, infos = self._platoon.step({agent: action})
        return observations[agent], rewards[agent], terminations[agent], truncations[agent], infos[agent]

    def close(self) -> None:
        self._platoon.close()


def _followers(scenario: Scenario) -> list[int]:
    return [car for car in range(1, scenario.fleet.size) if not scenario.is_human(car)]


def _checked_cars(scenario: Scenario, cars: Sequence[int]) -> list[int]:
    if not len(cars):
        raise InputError(
            f"{scenario.name}: no car is left to learn. It needs a follower that is no human driver: see "
            "fleet.size, fleet.humans and strategy."
        )
    for car in cars:
        if car not in range(scenario.fleet.size):
            raise InputError(f"There is no car {car!r:.40}. Use numbers from 0 to {scenario.fleet.size - 1}.")
        if scenario.is_human(car) or (car == 0 and scenario.script):
            driver = "a human, and has no radio" if scenario.is_human(car) else "the script"
            raise InputError(
                f"{scenario.name}: car {car} is driven by {driver}. Choose another car to learn."
            )
    return sorted(set(map(int, cars)))


def _action_space(scenario: Scenario, car: int, sends: bool) -> gymnasium.spaces.Box:
    build = scenario.of_car(car).car
    bounds = np.array([(-build.max_brake_mps2, build.max_accel_mps2), *[(-1, 1)] * sends], np.float32)
    return gymnasium.spaces.Box(bounds[:, 0], bounds[:, 1])


gymnasium.register("PlatoonFollower-v0", f"{__name__}:FollowerEnv")
