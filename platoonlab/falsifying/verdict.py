"""A search's findings in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from netem.settings.faults import Fault
from platoonbase.inputs.printable import printable
from platoonlab.falsifying.goals import COLLISION, ERROR, RED_VIOLATION
from platoonlab.falsifying.margins import GAP, TIME_TO_COLLISION, TIME_TO_RED

_MEASURES = {
    GAP: ("gap", " m"),
    TIME_TO_COLLISION: ("time to collision", " s"),
    TIME_TO_RED: ("time from crossing on red", " s"),
}
_GOALS = {COLLISION: "a collision", RED_VIOLATION: "a red-light violation", ERROR: "a run that breaks"}
_KINDS = {
    "blackout": "blackouts",
    "loss": "partial loss",
    "latency": "latency",
    "corrupt": "corruption",
    "duplicate": "duplicates",
    "jam": "jamming",
    "lie": "lies",
}


def verdict(findings: Mapping[str, Any]) -> str:
    return "\n".join(map(printable, _find(findings) if findings["found"] else _no_find(findings)))


def describe_faults(faults: Sequence[Mapping[str, Any]]) -> list[str]:
    return [f"at {fault['at_s']:g} s, {Fault.model_validate(fault).describe()}" for fault in faults]


def _find(findings: Mapping[str, Any]) -> Iterator[str]:
    failure, faults = _failure(findings["failure"]), findings["faults"]
    if not faults:
        yield f"It fails with no fault added: {failure}"
        yield "Mend that first, or choose a --goal that this run does not meet."
        return
    yield f"Found in run {findings['found_at_run']} of {findings['runs']}: {failure}"
    noun = "fault" if len(faults) == 1 else "faults"
    yield f"The mildest {noun} found{'' if findings['shrunk'] else ' so far'}:"
    yield from (f"  {line}" for line in describe_faults(faults))


def _failure(failure: Mapping[str, Any]) -> str:
    if failure["type"] == COLLISION:
        other = f"SUMO's {failure['stranger']}" if "stranger" in failure else f"vehicle {failure['other']}"
        return (
            f"vehicle {failure['vehicle']} hits {other} at {failure['t']:g} s, "
            f"{failure['impact_mps']:g} m/s faster."
        )
    if failure["type"] == RED_VIOLATION:
        return (
            f"vehicle {failure['vehicle']} crosses signal {failure['signal']} on red at {failure['t']:g} s."
        )
    if failure["type"] == ERROR:
        return f"the run breaks. {' '.join(failure['error'].split())}"
    return f"{failure['score']} is {failure['value']:g}, which meets {failure['goal']}."


def _no_find(findings: Mapping[str, Any]) -> Iterator[str]:
    searched, bounds = findings["searched"], findings["bounds"]
    goals = " or ".join(_GOALS.get(goal, goal) for goal in findings["goals"])
    yield f"Nothing found in {findings['runs']} runs. That is no proof: other faults or seeds may fail."
    yield f"Searched for: {goals}."
    kinds = [f"{_KINDS[kind]} in {count}" for kind, count in searched["runs_with"].items()]
    limits = [f"{searched['longest_s']:g} s long"]
    limits += [f"{searched['most_latency_ms']:g} ms late"] if searched["most_latency_ms"] else []
    yield f"Tried: {', '.join(kinds)} of the runs; up to {' and '.join(limits)}."
    senders, receivers = (", ".join(bounds[key]) or "any station" for key in ("senders", "receivers"))
    yield (
        f"Within: {searched['from_s']:g} to {searched['until_s']:g} s; {', '.join(searched['messages'])} "
        f"from {senders} to {receivers}; seed {findings['seed']}."
    )
    for place, miss in enumerate(findings["nearest_misses"]):
        yield f"{'Also near' if place else 'Nearest miss'}: {_miss(miss)}"
        yield from (f"  {line}" for line in describe_faults(miss["faults"]))


def _miss(miss: Mapping[str, Any]) -> str:
    name, unit = _MEASURES.get(miss["measure"], (f"margin to {miss['measure']}", ""))
    where = "" if miss["vehicle"] is None else f" for vehicle {miss['vehicle']} at {miss['t_s']:g} s"
    if not miss["faults"]:
        return f"no fault made the least {name} less than its {miss['margin']:.3g}{unit}."
    usual = "" if miss["without_faults"] is None else f" ({miss['without_faults']:.3g}{unit} without faults)"
    return f"a {name} of {miss['margin']:.3g}{unit}{where}{usual}, under:"
