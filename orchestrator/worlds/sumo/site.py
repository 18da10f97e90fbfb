"""Loading the network: the user's, or one that is generated for the scenario."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from orchestrator.plan import RunPlan
from orchestrator.routes.placing import near_origin_m
from orchestrator.signals.programs import Outline, SignalSource
from orchestrator.worlds.sumo.configuration import Configuration, read_configuration
from orchestrator.worlds.sumo.messages import Load, Point, Scene, Survey
from orchestrator.worlds.sumo.network import DEMAND, NETWORK, build_network, write_demand
from orchestrator.worlds.sumo.process import SumoProcess
from orchestrator.worlds.sumo.signals import SumoSignal
from platoonbase.seeds import derive_seed
from v2x.messages import Colour, Phase

# JOINED orchestrator/worlds/sumo/site.py: Who runs the signals: SUMO by the user's programs, or we, on a network of our own.


_STATES = {Colour.GREEN: "G", Colour.AMBER: "y"}
_ALL_RED_S, _CROSS_AMBER_S, _LEAST_CROSS_GREEN_S = 2.0, 3.0, 1.0


class Lamps(Protocol):
    @property
    def signals(self) -> Sequence[SignalSource]: ...

    def states(self, t_s: float) -> list[tuple[str, str]]:
        """For the step that begins at this time of the run, which is negative during the warm-up."""

    def hear(self, scene: Scene, t_s: float, start_s: float) -> None: ...

    def warnings(self) -> list[str]: ...


class SumosLamps:
    def __init__(self, plan: RunPlan) -> None:
        self.signals = [source for each in plan.signals if isinstance(source := each.start(), SumoSignal)]

    def states(self, t_s: float) -> list[tuple[str, str]]:
        return []

    def hear(self, scene: Scene, t_s: float, start_s: float) -> None:
        # Stop lines behind the fleet's start are none of the run's signals.
        for signal, lamp in zip(
            self.signals, scene.lamps[len(scene.lamps) - len(self.signals) :], strict=True
        ):
            signal.hear(lamp, t_s, start_s)

    def warnings(self) -> list[str]:
        return [
            f"SUMO switched signal {number} outside the times that its program had let SPaT announce. "
            "Its program has a rule that platoonlab does not know."
            for number, signal in enumerate(self.signals)
            if signal.broken_bounds
        ] + [
            f"At {signal.cut_to_red_s[0]:g} s a change of program turned signal {number} red without a whole "
            "amber, so a car near it could not stop. Move the wautSwitch, or give it a procedure such as GSP."
            for number, signal in enumerate(self.signals)
            if signal.cut_to_red_s
        ]


class _Shared:
    """One of our signals, whose detector also feels SUMO's cars."""

    def __init__(self, source: SignalSource) -> None:
        self._source, self.detector_m = source, source.detector_m
        self.nearest_m = math.inf
        self.cross_state = "r"
        self.red_since_s: float | None = None

    @property
    def colour(self) -> Colour:
        return self._source.colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        self._source.advance(t_s, car_on_detector or self.nearest_m <= (self.detector_m or 0.0))

    def phases(self) -> tuple[Phase, ...]:
        return self._source.phases()


class OwnLamps:
    """A cross street has green within the road's announced red, with amber and all-red to spare."""

    def __init__(self, plan: RunPlan, order: Sequence[int]) -> None:
        """`order` has the signals' numbers as the road meets them."""
        self._outlines, self._order = [program.outline for program in plan.signals], order
        self.signals = [_Shared(program.start()) for program in plan.signals]

    def states(self, t_s: float) -> list[tuple[str, str]]:
        return [self._states(self.signals[number], self._outlines[number], t_s) for number in self._order]

    def hear(self, scene: Scene, t_s: float, start_s: float) -> None:
        for number, lamp in zip(self._order, scene.lamps, strict=True):
            self.signals[number].nearest_m = lamp.nearest_m

    def warnings(self) -> list[str]:
        return []

    def _states(self, signal: _Shared, outline: Outline, t_s: float) -> tuple[str, str]:
        phase = _before_the_run(outline, t_s) if t_s < 0 else signal.phases()[0]
        colour = phase.colour if t_s < 0 else signal.colour
        if colour is not Colour.RED or phase.colour is not Colour.RED:
            signal.red_since_s, signal.cross_state = None, "r"
            return _STATES.get(colour, "r"), "r"
        signal.red_since_s = t_s if signal.red_since_s is None else signal.red_since_s
        left_s = (phase.min_end_s or 0.0) - t_s - _ALL_RED_S
        if signal.cross_state != "r":
            signal.cross_state = "r" if left_s <= 0 else "y" if left_s <= _CROSS_AMBER_S else "G"
        elif t_s >= signal.red_since_s + _ALL_RED_S and left_s > _CROSS_AMBER_S + _LEAST_CROSS_GREEN_S:
            signal.cross_state = "G"
        return "r", signal.cross_state


def _before_the_run(outline: Outline, t_s: float) -> Phase:
    """A plan begins at time zero. Until then its cycle is run as a fixed one that leads up to it."""
    amber_s = min(outline.least_amber_s, outline.longest_wait_s)
    green_s, red_s = outline.least_green_s, outline.longest_wait_s - amber_s
    within_s = (t_s - min(outline.first_green_s, red_s)) % (green_s + amber_s + red_s)
    ends_s = {Colour.GREEN: green_s, Colour.AMBER: green_s + amber_s}
    colour = next((colour for colour, end_s in ends_s.items() if within_s < end_s), Colour.RED)
    end_s = t_s - within_s + ends_s.get(colour, green_s + amber_s + red_s)
    return Phase(colour, end_s, end_s)


# JOINED orchestrator/worlds/sumo/site.py:


MOST_WAIT_FOR_ROOM_S = 120.0


class Site(NamedTuple):
    survey: Survey
    lamps: Lamps
    origin_m: float
    """SUMO's place at s = 0."""
    corner_m: Point
    """SUMO's x and y at our zero."""
    signal_of_line: dict[int, int]


def load_site(plan: RunPlan, sumo: SumoProcess) -> Site:
    config = plan.scenario.world.config
    return _generated(plan, sumo) if config is None else _users(plan, config, sumo)


def _users(plan: RunPlan, config: Path, sumo: SumoProcess) -> Site:
    route, scale = plan.scenario.route, plan.scenario.world.demand_scale
    survey = _load(plan, sumo, read_configuration(config), list(route.edges or ()), scale)
    behind = len(survey.lines) - len(plan.signals)
    numbers = {behind + signal: signal for signal in range(len(plan.signals))}
    corner_m = near_origin_m(survey.stretches[0].shape[0], [])
    return Site(survey, SumosLamps(plan), plan.route.shape.origin_m, corner_m, numbers)


def _generated(plan: RunPlan, sumo: SumoProcess) -> Site:
    scenario, folder = plan.scenario, sumo.workshop.root
    network = build_network(plan, folder)
    until_s = (
        scenario.world.warm_up_s + MOST_WAIT_FOR_ROOM_S + max(scenario.max_time_s, scenario.world.scored_s)
    )
    write_demand(scenario, network, until_s, folder)
    options = {"net-file": NETWORK, "route-files": DEMAND}
    configuration = Configuration(options, {name: folder / name for name in options.values()}, {})
    survey = _load(plan, sumo, configuration, network.edges, scale=1.0)
    # On a ring, the first node is the last that the road meets.
    nodes = (*network.nodes[1:], network.nodes[0])
    order = [node.signal for node in nodes if node.signal is not None]
    return Site(survey, OwnLamps(plan, order), network.origin_m, (0.0, 0.0), dict(enumerate(order)))


def _load(
    plan: RunPlan, sumo: SumoProcess, configuration: Configuration, edges: list[str], scale: float
) -> Survey:
    scenario = plan.scenario
    seed = derive_seed(scenario.seed, "sumo") % 2**31
    arguments = sumo.workshop.arguments(configuration, scenario.step_s, seed, scale)
    lane = scenario.route.lane if scenario.world.config else scenario.generated_lane
    return sumo.ask(Load(arguments, edges, lane, plan.route.closed), Survey)
