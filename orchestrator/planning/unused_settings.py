"""Settings that were changed from their defaults, and that nothing in the run reads."""

from collections.abc import Iterator
from functools import reduce

from pydantic import BaseModel

from orchestrator.scenario.model import Scenario

_LAWS = ("acc", "path", "ploeg", "custom")


def unused_settings(scenario: Scenario) -> Iterator[str]:
    """A baseline is silent here: it is run on other strategies' scenarios, to be set beside them."""
    if scenario.strategy == "baseline":
        return
    defaults, reported = Scenario(), set()
    for section, need in _unread(scenario):
        path = section.split(".")
        changed = _changed_keys(section, reduce(getattr, path, scenario), reduce(getattr, path, defaults))
        if keys := [key for key in changed if key not in reported]:
            reported.update(keys)
            verb = "has" if len(keys) == 1 else "have"
            yield f"{', '.join(keys)} {verb} no effect without {need}."


def _unread(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each section or key that this run does not read, and what it would take."""
    law, fleet = scenario.follower.law, scenario.fleet
    for other in _LAWS:
        if other != law:
            yield f"follower.{other}", f"follower.law={other}"
    if fleet.size == 1:
        yield "follower.law", "a second car"
    if scenario.strategy == "paper":
        yield "robust", "strategy=robust"
        if law != "default" or not fleet.radar:
            yield "cacc.emergency_gap_m", "fleet.radar=true and follower.law=default"
    else:
        for section in ("mpc", "cacc", "advice"):
            yield section, "strategy=paper"


def _changed_keys(key: str, value: object, default: object) -> Iterator[str]:
    if isinstance(value, BaseModel):
        for name in type(value).model_fields:
            yield from _changed_keys(f"{key}.{name}", getattr(value, name), getattr(default, name))
    elif value != default:
        yield key
