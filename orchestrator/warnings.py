"""What a reader of a run's figures must be told, as far as it is known before the run."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from agents.control import SAME_LINE_M, tightest_bend_mps
from agents.physics import GRAVITY_MPS2, FuelModel
from agents.route import Route
from agents.settings import DrivingSettings, SensorSettings
from agents.strategies.robust.safety import assumed_amber_s
from netem.settings import unused_keys
from orchestrator.scenario.keys import is_within
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import LOAD_KEYS, SignalSettings
from orchestrator.signals.programs import SignalProgram
from orchestrator.speed_traces import TraceStep
from v2x.messages import Colour

# JOINED orchestrator/warnings.py: Lies that will not do what they seem to.


def lie_cautions(scenario: Scenario) -> Iterator[str]:
    """A baseline is silent here, as it is about unused settings."""
    if scenario.strategy == "baseline":
        return
    for number, fault in enumerate(scenario.faults):
        kind, _, liar = (fault.sender or "").partition("-")
        if fault.lie is None or kind != "vehicle" or int(liar) >= scenario.fleet.size:
            continue
        if scenario.is_human(int(liar)):
            yield f"faults.{number}.lie has no effect, since car {liar} has a human driver and no radio."
        elif any(key.startswith("speed") for key in fault.lie.sizes) and _goes_by_radar(
            scenario, int(liar) + 1
        ):
            yield (
                f"The false speed of faults.{number} does not reach car {int(liar) + 1} as that of the car "
                "ahead, which `path` takes from the radar. For Plexe's, set follower.path.front_speed=radio."
            )


def _goes_by_radar(scenario: Scenario, vehicle: int) -> bool:
    if vehicle >= scenario.fleet.size or not scenario.fleet.radar or scenario.is_human(vehicle):
        return False
    follower = scenario.of_car(vehicle).follower
    return follower.law == "path" and follower.path.front_speed == "radar"


# JOINED orchestrator/warnings.py: Where the car, the road or the length of the run cannot carry a speed trace.


_TOLERANCE_MPS = 0.9
"""2 mph, as in a test on a dynamometer."""

_DRY_GRIP_MPS2 = 0.8 * GRAVITY_MPS2
_BEND_SPAN_M = 6.0

Array = NDArray[np.float64]


def trace_cautions(scenario: Scenario, route: Route, trip_m: float, driven: TraceStep) -> Iterator[str]:
    times_s, speeds_mps = driven.step.at_s + np.array(driven.trace.times_s), np.array(driven.trace.speeds_mps)
    along_m = np.append(0.0, np.cumsum(np.diff(times_s) * (speeds_mps[1:] + speeds_mps[:-1]) / 2))
    notes = (
        *_beyond_the_car(scenario, times_s, speeds_mps),
        *_beyond_the_road(scenario, route, driven, along_m, speeds_mps),
        *_cut_short(scenario, route, trip_m, driven, along_m[-1]),
    )
    yield from (f"script.{driven.number}.trace {note}" for note in notes)
    if driven.skipped_rows:
        yield f"script.{driven.number}.trace is interpolated across {driven.skipped_rows:,} empty row(s)."


def _beyond_the_car(scenario: Scenario, times_s: Array, speeds_mps: Array) -> Iterator[str]:
    car = scenario.of_car(0).car
    if times_s[0] == 0 and abs(speeds_mps[0] - scenario.fleet.start_speed_kmh / 3.6) > _TOLERANCE_MPS:
        yield (
            f"begins at {speeds_mps[0] * 3.6:.1f} km/h, and the cars at {scenario.fleet.start_speed_kmh:g}. "
            "Set fleet.start_speed_kmh to that."
        )
    for name, sign in (("max_accel_mps2", 1), ("max_brake_mps2", -1)):
        # How far a car at its limit falls behind: the most that this has risen since any earlier time.
        excess_mps = sign * speeds_mps - getattr(car, name) * times_s
        behind_mps = excess_mps - np.minimum.accumulate(excess_mps)
        if behind_mps[worst := behind_mps.argmax()] > _TOLERANCE_MPS:
            yield (
                f"asks more than {scenario.fleet.key_for(0, f'car.{name}')} allows: at {times_s[worst]:g} s "
                f"the car will be {behind_mps[worst] * 3.6:.0f} km/h off. Raise it, or smooth the trace."
            )


def _beyond_the_road(
    scenario: Scenario, route: Route, driven: TraceStep, along_m: Array, speeds_mps: Array
) -> Iterator[str]:
    top_mps = speeds_mps.max()
    if scenario.fleet.size > 1 and top_mps > scenario.speed_limit_mps + _TOLERANCE_MPS:
        yield (
            f"reaches {top_mps * 3.6:.0f} km/h, so cars that keep to speed_limit_kmh "
            f"({scenario.speed_limit_kmh:g}) fall behind. Raise the limit."
        )
    if scenario.signals:
        yield "is driven whatever the signals show, so car 0 may run reds. `signals: []` removes them."
    places_m = np.arange(0.0, route.length_m if driven.step.at_s else along_m[-1], _BEND_SPAN_M)
    # Where a later step begins is not known, so its top speed is held against every bend.
    passing_mps = top_mps if driven.step.at_s else np.interp(places_m, along_m, speeds_mps)
    before_rad, after_rad = (route.line_at(places_m + side * _BEND_SPAN_M / 2)[:, 2] for side in (-1, 1))
    turns_rad = (after_rad - before_rad + np.pi) % (2 * np.pi) - np.pi
    lateral_mps2 = np.max(passing_mps**2 * np.abs(turns_rad) / _BEND_SPAN_M, initial=0.0)
    most_mps2, key = (
        scenario.of_car(0).car.max_lateral_mps2,
        scenario.fleet.key_for(0, "car.max_lateral_mps2"),
    )
    if most_mps2 and lateral_mps2 > most_mps2:
        yield (
            f"can take a bend at {lateral_mps2:.1f} m/s² sideways, where {key} is {most_mps2:g}, so car 0 "
            "falls behind the trace there. Choose a longer or straighter route, or set that key to null."
        )
    elif not most_mps2 and lateral_mps2 > _DRY_GRIP_MPS2:
        yield (
            f"can take a bend at {lateral_mps2:.1f} m/s² sideways, which is more than tyres hold. "
            "Choose a longer or straighter route."
        )


def _cut_short(
    scenario: Scenario, route: Route, trip_m: float, driven: TraceStep, distance_m: float
) -> Iterator[str]:
    if distance_m > trip_m:
        cure = (
            f"Raise laps, or set script.{driven.number}.ends_run." if route.closed else "Lengthen the route."
        )
        yield f"covers {distance_m:,.0f} m, and the trip ends after {trip_m:,.0f} m. {cure}"
    if driven.end_s > scenario.max_time_s:
        yield f"lasts until {driven.end_s:g} s, and max_time_s ends the run at {scenario.max_time_s:g} s."


# JOINED orchestrator/warnings.py: Settings that were changed from their defaults, and that nothing in the run reads.


_LAWS = ("acc", "path", "ploeg", "custom")
_OF_STRATEGIES = ("custom", "follower", "robust", "mpc", "cacc", "advice")
_OF_RADIO = ("sensors.gnss_error_m", "sensors.clock_error_ms")
_OF_RADAR = tuple(f"sensors.{name}" for name in SensorSettings.model_fields if name.startswith("radar_"))
_UNUSED = re.compile(r"(?P<keys>\S+(, \S+)*) ha(s|ve) no effect (?P<why>(without|beside) [^;]+)")


def unused_settings(scenario: Scenario) -> Iterator[str]:
    """A baseline is silent here: it is run on other strategies' scenarios, to be set beside them."""
    if scenario.strategy == "baseline":
        return
    cars = {number: scenario.of_car(number) for number in range(scenario.fleet.size)}
    equipped = [car for car in cars.values() if car.strategy != "baseline"] or [scenario]
    for section in (*_OF_STRATEGIES, "sensors", "messages.custom"):
        changed = _changed_keys(section, _at(scenario, section), _at(DrivingSettings(), section))
        yield from _told({key: _need_in_fleet(key, scenario, equipped) for key in changed})
    for number in sorted(scenario.fleet.cars.keys() & cars.keys()):
        given = _given_keys(scenario.fleet.cars[number], "")
        yield from _told({f"fleet.cars.{number}.{key}": _need(key, cars[number]) for key in given})
    if scenario.channel.model != "custom":
        changed = _changed_keys("channel.custom", scenario.channel.custom, DrivingSettings().custom)
        yield from _told(dict.fromkeys(changed, "channel.model=custom"))
        yield from _told(dict(unused_keys(scenario.channel, [scenario.channel.model])))
    needs: dict[str, str] = {}
    for section, need in _unused_roadside(scenario, equipped):
        for key in _changed_keys(section, _at(scenario, section), _at(Scenario(), section)):
            needs.setdefault(key, need)
    yield from _told(needs)


def overruled_settings(scenario: Scenario, closed_route: bool) -> Iterator[str]:
    """Keys whose place a recording takes, under any strategy."""
    for index, signal in enumerate(scenario.signals):
        if signal.recording:
            bare = SignalSettings(at_m=signal.at_m, recording=signal.recording)
            if keys := list(_changed_keys(f"signals.{index}", signal, bare)):
                verb = "has" if len(keys) == 1 else "have"
                yield f"{', '.join(keys)} {verb} no effect beside signals.{index}.recording."
    if closed_route and scenario.laps and any(step.ends_run for step in scenario.script):
        yield f"laps has no effect beside script.{len(scenario.script) - 1}.ends_run."


def is_for_one_of(warning: str, strategies: Collection[object]) -> bool:
    """Whether it only tells of settings for a strategy that is run beside this one."""
    return warning.endswith(tuple(f" no effect without strategy={name}." for name in strategies))


def keys_called_unused(warning: str) -> list[str]:
    """The keys of a warning that says only that they have no effect. Of any other warning, none."""
    match = _UNUSED.fullmatch(warning)
    return match["keys"].split(", ") if match else []


def _told(needs: Mapping[str, str | None]) -> Iterator[str]:
    for need in dict.fromkeys(filter(None, needs.values())):
        keys = [key for key in needs if needs[key] == need]
        yield f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect without {need}."


def _need_in_fleet(key: str, scenario: Scenario, cars: Sequence[DrivingSettings]) -> str | None:
    readers = [car for car in cars if _need(key, car) is None]
    if not readers:
        return _need(key, cars[0])
    value = _at(scenario, key)
    if any(_at(car, key) == value or _extends(_at(car, key), value) for car in readers):
        return None
    return "a car that reads it and has no value of its own in fleet.cars"


def _extends(own: object, shared: object) -> bool:
    return (
        isinstance(own, dict)
        and isinstance(shared, dict)
        and any(own.get(name) == shared[name] for name in shared)
    )


def _need(key: str, car: DrivingSettings) -> str | None:
    """What it would take for this car to read a key. None if it does."""
    return next((need for section, need in _unread(car) if is_within(key, section)), None)


def _unused_roadside(scenario: Scenario, cars: Sequence[DrivingSettings]) -> Iterator[tuple[str, str]]:
    if not scenario.signals:
        yield from ((section, "a signal") for section in ("roadside", "messages.lhm_hz", "spat_horizon_s"))
    if len(scenario.signals) < 2:
        yield from ((key, "a second signal") for key in ("roadside.neighbours", "roadside.backhaul_ms"))
    if not scenario.roadside.relay:
        yield from ((key, "roadside.relay=true") for key in ("roadside.backhaul_ms", "messages.lhm_hz"))
    if scenario.fleet.radar and all(car.strategy != "custom" for car in cars):
        yield "roadside.relay", "fleet.radar=false, except that it loads the channel"


def _unread(car: DrivingSettings) -> Iterator[tuple[str, str]]:
    if car.strategy == "baseline":
        yield from ((key, "a strategy other than a human driver") for key in (*_OF_STRATEGIES, *_OF_RADIO))
        return
    if not car.fleet.radar:
        yield from ((key, "fleet.radar=true") for key in (*_OF_RADAR, "follower.path.front_speed"))
    if not car.sensors.radar_dropout:
        yield "sensors.radar_dropout_s", "sensors.radar_dropout"
    if (detector := car.robust.trust.detector) != "custom" and car.strategy != "paper":
        yield "robust.trust.custom", "robust.trust.detector=custom"
        if detector == "none":
            yield "robust.trust.again_after_s", "a robust.trust.detector"
    law = car.follower.law
    if car.strategy == "custom":  # it may wrap ours, and read any section
        if law != "custom":
            yield "follower.custom", "follower.law=custom"
        return
    yield from ((section, "strategy=custom") for section in ("custom", "messages.custom"))
    yield from ((f"follower.{other}", f"follower.law={other}") for other in _LAWS if other != law)
    if car.fleet.size == 1:
        yield "follower.law", "a second car"
    if car.strategy == "paper":
        yield "robust", "strategy=robust"
        if law != "default" or not car.fleet.radar:
            yield "cacc.emergency_gap_m", "fleet.radar=true and follower.law=default"
    else:
        yield from ((section, "strategy=paper") for section in ("mpc", "cacc", "advice"))


def _at(settings: BaseModel, key: str) -> object:
    return reduce(getattr, key.split("."), settings)


def _changed_keys(key: str, value: object, default: object) -> Iterator[str]:
    if isinstance(value, BaseModel):
        for name in type(value).model_fields:
            yield from _changed_keys(f"{key}.{name}", getattr(value, name), getattr(default, name))
    elif value != default:
        yield key


def _given_keys(changes: BaseModel, prefix: str) -> Iterator[str]:
    for name, value in changes:
        if isinstance(value, BaseModel):
            yield from _given_keys(value, f"{prefix}{name}.")
        elif name in changes.model_fields_set and value not in (None, {}):
            yield f"{prefix}{name}"


# JOINED orchestrator/warnings.py:


def cautions(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> tuple[str, ...]:
    return (
        *_unavoidable_red(scenario, route, signals),
        *_too_fast_for_bends(scenario, route),
        *_unseen_humans(scenario, route),
        *_beyond_robust(scenario, signals),
        *_foreign_car(scenario),
        *_borrowed_fuel_model(scenario),
        *_overruled_strategy(scenario),
        *lie_cautions(scenario),
        *unused_settings(scenario),
        *overruled_settings(scenario, route.closed),
        *scenario.messages.rate_cautions(scenario.step_s),
    )


def _unavoidable_red(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> Iterator[str]:
    speed_mps, vehicles = scenario.fleet.start_speed_kmh / 3.6, range(scenario.fleet.size)
    builds = (scenario.of_car(vehicle).car for vehicle in vehicles)
    stops_m = [speed_mps * (car.lag_s + speed_mps / (2 * car.max_brake_mps2)) for car in builds]
    starts_m = [scenario.start_m(vehicle) for vehicle in vehicles]
    for index, signal in enumerate(scenario.signals):
        for vehicle, stopping_m in enumerate(stops_m):
            distance_m = route.ahead_m(starts_m[vehicle], signal.at_m)
            if 0 <= distance_m < stopping_m and _is_red(
                signals[index], distance_m / speed_mps, scenario.step_s
            ):
                start_key = "recording.from_s" if signal.recording else "first_green_s"
                yield (
                    f"Car {vehicle} starts {distance_m:.0f} m from the red of signals.{index} and needs "
                    f"{stopping_m:.0f} m to stop, so a violation there is no fault of its driver. "
                    f"Lower fleet.start_speed_kmh, or change signals.{index}.at_m or {start_key}."
                )
                break


def _is_red(program: SignalProgram, t_s: float, step_s: float) -> bool:
    signal = program.start()
    for tick in range(math.floor(t_s / step_s) + 1):
        signal.advance(round(tick * step_s, 6), car_on_detector=True)
    return signal.colour is Colour.RED


def _too_fast_for_bends(scenario: Scenario, route: Route) -> Iterator[str]:
    if not (set_mps := {key: speed for key, speed in scenario.set_speeds_mps().items() if speed}):
        return
    bend_mps = tightest_bend_mps(route, scenario.of_car(0).car)
    if too_fast := [key for key, speed_mps in set_mps.items() if speed_mps > bend_mps + 1 / 3.6]:
        yield (
            f"{too_fast[0]} asks for {set_mps[too_fast[0]] * 3.6:.0f} km/h, and cars slow to "
            f"{bend_mps * 3.6:.0f} km/h for the tightest bend. Choose a longer or straighter route, or set "
            f"{scenario.fleet.key_for(0, 'car.max_lateral_mps2')} to null."
        )


def _unseen_humans(scenario: Scenario, route: Route) -> Iterator[str]:
    fleet = scenario.fleet
    for vehicle in range(0 if fleet.radar else fleet.size):
        ahead = fleet.car_ahead(vehicle, route.closed)
        if ahead is not None and scenario.is_human(ahead) and not scenario.is_human(vehicle):
            key = "fleet.humans" if ahead in fleet.humans else fleet.key_for(ahead, "strategy")
            yield (
                f"Car {vehicle} has no radar, and car {ahead} ahead of it has a human driver and no radio. "
                f"It cannot tell where that car is, and may wait for ever or drive into it. "
                f"Set fleet.radar=true, or change {key}."
            )
            return


def _beyond_robust(scenario: Scenario, signals: Sequence[SignalProgram]) -> Iterator[str]:
    """Where the assumptions of docs/strategies.md do not hold."""
    kinds = scenario.kinds_of_car()
    ambers_s = {
        vehicle: assumed_amber_s(kind) for vehicle, kind in kinds.items() if kind.strategy == "robust"
    }
    if not ambers_s:
        return
    vehicle, amber_s = max(ambers_s.items(), key=lambda item: item[1])
    amber_key, lag_key = (
        scenario.fleet.key_for(vehicle, key) for key in ("robust.least_amber_s", "car.lag_s")
    )
    for index, signal in enumerate(scenario.signals):
        if (least_s := signals[index].outline.least_amber_s) < amber_s:
            key, cure = (
                ("recording's shortest amber", "Lower")
                if signal.recording
                else ("amber_s", "Lengthen the amber, or lower")
            )
            yield (
                f"signals.{index}.{key} is {least_s:g}, and `robust` counts on {amber_s:g} s "
                "wherever SPaT has not told when red comes. It may then run that red. "
                f"{cure} {amber_key} (and {lag_key}, if that is long)."
            )
            break
    for near_m, far_m in pairwise(sorted(signal.at_m for signal in scenario.signals)):
        if far_m - near_m < SAME_LINE_M:
            yield (
                f"The stop lines at {near_m:g} m and {far_m:g} m are too close for `robust` to tell apart, "
                f"so it may run a red there. Set them {SAME_LINE_M:g} m apart or more."
            )
            break


def _foreign_car(scenario: Scenario) -> Iterator[str]:
    usual = DrivingSettings()
    changed = [key for key in LOAD_KEYS if attrgetter(key)(scenario) != attrgetter(key)(usual)]
    if changed and any(kind.fuel == FuelModel() for kind in scenario.kinds_of_car().values()):
        yield (
            f"fuel_ml is that of the fuel model's own passenger car, and does not follow "
            f"{' or '.join(changed)}. Go by wheel_energy_kj, which does, "
            "or give this car's coefficients under `fuel`."
        )


def _borrowed_fuel_model(scenario: Scenario) -> Iterator[str]:
    loads = {
        vehicle: [f"fleet.cars.{vehicle}.{key}" for key in scenario.differences(vehicle) if key in LOAD_KEYS]
        for vehicle, own in scenario.fleet.cars.items()
        if not own.fuel.model_fields_set
    }
    if unlike := [vehicle for vehicle, keys in loads.items() if keys]:
        first, *others = unlike
        yield (
            f"fuel_ml of car {first} comes from the fleet's fuel model, and does not follow "
            f"{' or '.join(loads[first])}. Go by wheel_energy_kj, which does, "
            f"or give its coefficients under `fleet.cars.{first}.fuel`."
            + (f" The same holds for car(s) {', '.join(map(str, others))}." if others else "")
        )


def _overruled_strategy(scenario: Scenario) -> Iterator[str]:
    for vehicle in scenario.fleet.humans:
        own = scenario.fleet.cars.get(vehicle)
        if own and "strategy" in own.model_fields_set and own.strategy != "baseline":
            yield f"fleet.cars.{vehicle}.strategy has no effect while fleet.humans lists that car."
