"""Checks a scenario for SUMO, and takes the route, speed limit and signals from a user's network."""

import contextlib
import functools
import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from agents.lane_map import LaneMap
from agents.route import Route
from agents.route_shape import RouteShape
from orchestrator.extras import find_netconvert, require_sumo
from orchestrator.plan import RunPlan
from orchestrator.routes.build import BuiltRoute
from orchestrator.routes.placing import anchored, is_on_globe, near_origin_m
from orchestrator.routes.polyline import along_m
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import LONGEST_ROUTE_M, MOST_EDGES, SHORTEST_ROUTE_M, SignalSettings
from orchestrator.signals.programs import Outline
from orchestrator.worlds.interface import Course, Replan, World, WorldFactory
from orchestrator.worlds.sumo.configuration import FileContents, read_configuration
from orchestrator.worlds.sumo.messages import LoadRequest, Point, SignalLine, Stretch, Survey
from orchestrator.worlds.sumo.process import SumoProcess, as_bad_input
from orchestrator.worlds.sumo.signals import SumoProgram, colour_name
from orchestrator.worlds.sumo.world import SumoWorld
from platoonbase.bounds import clamp
from platoonbase.errors import InputError, naming
from platoonbase.settings import NoEffect
from platoonbase.text import FileKey, file_key
from v2x.messages import MOST_SIGNALS

_ANY_STEP_S = 0.1

_SMOOTHING_SAMPLES = 10
"""Samples to either side over which a lane's stated length is reconciled with its drawn one."""
_SAME_LIMIT_MPS = 0.05

_CLEAR_M = 1.0
"""Between the fleet and a stop line, or the start of the road."""
_SLOWEST_KMH, _FASTEST_KMH = 10.0, 200.0
_LONGEST_PHASE_S, _LONGEST_AMBER_S = 900.0, 30.0


class SumoFactory(WorldFactory):
    def check(self, scenario: Scenario) -> None:
        world, route, step_s = scenario.world, scenario.route, scenario.step_s
        require_sumo()
        if route.edges and not world.config:
            raise InputError("route.edges needs a network. Name its .sumocfg in world.config.")
        if world.config and not route.edges:
            raise InputError(
                "world.config needs route.edges: list the edges that the fleet drives, in order."
            )
        if abs(step_s * 1000 - round(step_s * 1000)) > 1e-9:
            raise InputError(f"step_s is {step_s:g}, and SUMO counts in whole milliseconds. Round it.")
        if not world.config:
            find_netconvert()

    def course(self, scenario: Scenario) -> Course | None:
        config, edges = scenario.world.config, scenario.route.edges
        if not (config and edges):
            return None
        return _course(
            scenario, survey_network(config, edges, scenario.route.lane, scenario.world.load_timeout_s)
        )

    def warnings(self, scenario: Scenario) -> Iterator[str]:
        is_equipped = not all(map(scenario.is_human, range(scenario.fleet.size)))
        if scenario.world.has_traffic and is_equipped and not scenario.fleet.radar:
            yield (
                "SUMO's cars send no PCM, so a car without radar cannot tell where they are, and will "
                "drive into them. Set fleet.radar=true."
            )

    def make(self, plan: RunPlan, replan: Replan) -> World:
        return SumoWorld(plan)


def survey_network(config: Path, edges: tuple[str, ...], lane: int | None, timeout_s: float) -> Survey:
    """Load a user's network into SUMO, and describe the fleet's way. Equal files are loaded once."""
    with naming("world.config"):
        files = read_configuration(config).files.values()
    return _cached_survey(tuple(map(file_key, (config, *files))), edges, lane, timeout_s)


@functools.lru_cache(maxsize=16)
def _cached_survey(
    files: tuple[FileKey, ...], edges: tuple[str, ...], lane: int | None, timeout_s: float
) -> Survey:
    config = files[0].path
    configuration = read_configuration(config)
    with as_bad_input(config), contextlib.closing(SumoProcess(timeout_s)) as sumo:
        arguments = sumo.folder.arguments(configuration, _ANY_STEP_S, seed=0, scale=1.0)
        survey = sumo.ask(
            LoadRequest(arguments, list(edges), lane, False, configuration.stop_offsets_m), Survey
        )
    return survey._replace(
        lines=[_with_rules(line, configuration.contents.values()) for line in survey.lines]
    )


def _with_rules(line: SignalLine, contents: Collection[FileContents]) -> SignalLine:
    """Add what only the files tell of a signal: which phases can overrun, and when its program changes."""
    timed = {phase for found in contents for phase in found.timed_phases}
    targets = {phase for found in contents for phase in found.target_phases}
    programs = []
    for program in line.programs:
        stages = [
            stage._replace(may_overrun=True)
            if (line.signal, program.name, number) in timed
            or (line.signal, program.name, stage.following) in targets
            else stage
            for number, stage in enumerate(program.stages)
        ]
        programs.append(program._replace(stages=stages))
    timetables = {waut: switches for found in contents for waut, switches in found.switches.items()}
    switches = [
        switch._replace(is_gradual=is_gradual)
        for found in contents
        for waut, signal, is_gradual in found.waut_signals
        if signal == line.signal
        for switch in timetables.get(waut, ())
    ]
    return line._replace(programs=programs, switches=switches)


def _course(scenario: Scenario, survey: Survey) -> Course:
    """Place the fleet on the network. The scenario gets the network's `signals` and `speed_limit_kmh`."""
    notes = list(survey.notes)
    origin_m, chain = _start(scenario, survey, notes)
    lines, repeated = _distinct([line for line in survey.lines if line.at_m > origin_m])
    if len(lines) + len(repeated) > MOST_SIGNALS:
        raise InputError(f"route.edges passes more than the limit of {MOST_SIGNALS} signals. Shorten it.")
    programs = tuple(SumoProgram(line, scenario.spat_horizon_s, scenario.step_s) for line in lines)
    for line, program in zip(lines, programs, strict=True):
        if not program.ever_opens:
            raise InputError(
                f"route.edges: signal '{line.signal}' never shows green to the fleet's link {line.link}. "
                "Choose another way or route.lane, or mend its program."
            )
    start_m = survey.stretches[0].shape[0]
    corner_m = near_origin_m(start_m, notes)
    reference = scenario.reference
    if not reference.is_placed and survey.start_deg and is_on_globe(*survey.start_deg):
        reference = anchored(
            reference, (start_m[0] - corner_m[0], start_m[1] - corner_m[1]), survey.start_deg
        )
    limit_kmh = clamp(round(_top_speed_mps(survey.stretches) * 3.6, 1), _SLOWEST_KMH, _FASTEST_KMH)
    signals = tuple(
        _signal_settings(line.at_m - origin_m, program.outline)
        for line, program in zip(lines, programs, strict=True)
    )
    taken = {"signals": signals, "speed_limit_kmh": limit_kmh}
    notes += _overruled_keys(scenario, taken)
    shape = _line_shape(survey.stretches, origin_m, corner_m)._replace(
        yields=[(at_m - origin_m, must_stop) for at_m, must_stop in survey.yields],
        sections=[section._replace(from_m=section.from_m - origin_m) for section in survey.sections],
        start_chain=chain,
    )
    route = Route(shape)
    built = BuiltRoute(route, reference.placed(reference.latitude_deg, reference.longitude_deg), tuple(notes))
    whole = scenario.route.model_copy(update={"edges": tuple(survey.edges)})
    again = tuple((round(at_m - origin_m, 6), signal) for at_m, signal in repeated)
    return Course(scenario.model_copy(update=taken | {"route": whole}), built, programs, again)


def _distinct(lines: Sequence[SignalLine]) -> tuple[list[SignalLine], list[tuple[float, int]]]:
    """Return the stop lines that the route meets for the first time, and where it meets each again."""
    firsts: dict[str, SignalLine] = {}
    repeated = []
    for line in lines:
        first = firsts.setdefault(line.edge, line)
        if _colours(first) != _colours(line):
            raise InputError(
                f"route.edges leaves '{line.edge}' by two turns that signal '{line.signal}' times "
                "differently, and a MAP cannot tell them apart. End the route before the second."
            )
        if first is not line:
            repeated.append((line.at_m, list(firsts).index(line.edge)))
    return list(firsts.values()), repeated


def _colours(line: SignalLine) -> list[str]:
    return [colour_name(stage.state) for program in line.programs for stage in program.stages]


def _start(scenario: Scenario, survey: Survey, notes: list[str]) -> tuple[float, int]:
    """Return where vehicle 0 starts, and in which chain. The fleet is in one lane, across no stop line."""
    last, asked_m = scenario.fleet.size - 1, scenario.route.start_m
    fleet_m = scenario.car_length_m(last) - scenario.start_m(last)
    length_m = survey.stretches[-1].from_m + survey.stretches[-1].length_m
    if length_m > LONGEST_ROUTE_M or len(survey.edges) > MOST_EDGES:
        limit = f"{LONGEST_ROUTE_M // 1000} km and {MOST_EDGES} edges"
        raise InputError(f"route.edges is longer than the limit of {limit}. Shorten it.")
    lanes, lines_m = LaneMap(survey.sections), [line.at_m for line in survey.lines]
    free_m = _free_from_m(max(asked_m, fleet_m + _CLEAR_M), fleet_m, lines_m)
    while (chain := _start_chain(lanes, free_m - fleet_m, free_m, scenario.route.lane)) is None:
        free_m = _free_from_m(free_m + _CLEAR_M, fleet_m, lines_m)
    if free_m > length_m - SHORTEST_ROUTE_M:
        raise InputError(
            f"no room to line up: the fleet needs {fleet_m:.0f} m of one lane with no stop line"
            f"{f' from route.start_m, {asked_m:g} m, on' if asked_m else ''}, and a way to drive after it, "
            f"but route.edges is {length_m:.0f} m long. Begin the route an edge earlier, or lower fleet.size."
        )
    if asked_m and free_m > asked_m:
        raise InputError(
            f"no room to line up at route.start_m, {asked_m:g} m: the fleet needs {fleet_m:.0f} m "
            f"of one lane behind that, with no stop line. Set it to {math.ceil(free_m)}, or remove it."
        )
    if not asked_m and free_m > fleet_m + _CLEAR_M:
        notes.append(
            f"Vehicle 0 starts {free_m:.0f} m along route.edges: no earlier lane has room for the fleet."
        )
    return free_m, chain


def _start_chain(lanes: LaneMap, rear_m: float, front_m: float, number: int | None) -> int | None:
    """Choose a chain that holds the whole fleet: that of the lane that was asked for, or else the best."""
    asked = None if number is None else lanes.lane(0.0, number)
    fitting = [
        lane
        for lane in lanes.section(front_m).lanes
        if lanes.span_m(lane.chain)[0] <= rear_m and front_m + _CLEAR_M < lanes.span_m(lane.chain)[1]
    ]
    if asked and lanes.span_m(asked.chain)[1] > front_m + _CLEAR_M:
        return asked.chain
    return min(fitting, key=lambda lane: lane.changes).chain if fitting else None


def _free_from_m(front_m: float, fleet_m: float, lines_m: Sequence[float]) -> float:
    """Return the first place from `front_m` on at which a fleet of that length spans no stop line."""
    for line_m in lines_m:
        if front_m - fleet_m - _CLEAR_M < line_m < front_m + _CLEAR_M:
            front_m = line_m + fleet_m + _CLEAR_M
    return round(front_m, 6)


def _signal_settings(at_m: float, outline: Outline) -> SignalSettings:
    """Describe one of SUMO's signals for scenario.yaml and the report. SUMO still sets its colours."""
    amber_s = min(outline.least_amber_s, outline.longest_wait_s, _LONGEST_AMBER_S)
    return SignalSettings(
        at_m=round(at_m, 6),
        green_s=min(outline.least_green_s, _LONGEST_PHASE_S),
        amber_s=amber_s,
        red_s=min(outline.longest_wait_s - amber_s, _LONGEST_PHASE_S),
    )


def _overruled_keys(scenario: Scenario, taken: dict[str, object]) -> Iterator[str]:
    for key, value in taken.items():
        if getattr(scenario, key) not in (value, Scenario.model_fields[key].default, ()):
            yield NoEffect.of([key], "beside route.edges, where the network decides it")


def _line_shape(stretches: Sequence[Stretch], origin_m: float, corner_m: Point) -> RouteShape:
    """Return the route's line, measured in SUMO's own metres.

    s = 0 lies `origin_m` along it, and x and y count from `corner_m`.
    """
    points_m = np.array([point for stretch in stretches for point in stretch.shape]) - corner_m
    drawn_m = along_m(points_m, closed=False)
    firsts = np.cumsum([0, *(len(stretch.shape) for stretch in stretches[:-1])])
    length_m = stretches[-1].from_m + stretches[-1].length_m
    samples_m = np.linspace(0.0, length_m, max(2, round(length_m)) + 1)
    starts_m = [*(stretch.from_m for stretch in stretches), length_m]
    excess_m = np.interp(samples_m, starts_m, [*drawn_m[firsts], drawn_m[-1]]) - samples_m
    # A lane may be drawn with no length at all, where no position would tell how far a car has come.
    padded_m = np.pad(excess_m, _SMOOTHING_SAMPLES, mode="reflect", reflect_type="odd")
    sums_m, width = np.cumsum([0.0, *padded_m]), 2 * _SMOOTHING_SAMPLES + 1
    places_m = samples_m + (sums_m[width:] - sums_m[:-width]) / width
    x_m, y_m = (np.interp(places_m, drawn_m, axis).round(6).tolist() for axis in points_m.T)
    line_m = list(zip(x_m, y_m, strict=True))
    return RouteShape(line_m, False, origin_m, length_m, _lower_limits(stretches, origin_m))


def _lower_limits(stretches: Sequence[Stretch], origin_m: float) -> list[tuple[float, float | None]]:
    """Return each place where the speed limit changes, and the new limit. None is the top speed."""
    top_mps = _top_speed_mps(stretches)
    limits: list[tuple[float, float | None]] = [(0.0, None)]
    for stretch in stretches:
        limit_mps = stretch.limit_mps if stretch.limit_mps < top_mps - _SAME_LIMIT_MPS else None
        if limit_mps != limits[-1][1]:
            limits.append((stretch.from_m - origin_m, limit_mps))
    return limits[1:]


def _top_speed_mps(stretches: Sequence[Stretch]) -> float:
    return max(stretch.limit_mps for stretch in stretches if not stretch.lane.startswith(":"))
