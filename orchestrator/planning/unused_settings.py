"""Settings that were changed from their defaults, and that nothing in the run reads."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce

from pydantic import BaseModel

from agents.settings.driving import DrivingSettings
from agents.settings.sensors import SensorSettings
from netem.settings.unused import unused_keys
from orchestrator.scenario.keys import is_within
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.signals import SignalSettings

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
