"""Builds falsify.json and puts it in words: what a search found, or what it tried and how near it came."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from netem.faults import Fault
from platoonbase.text import printable
from platoonlab.falsification.goals import (
    COLLISION,
    ERROR,
    GAP,
    RED_VIOLATION,
    TIME_TO_COLLISION,
    TIME_TO_RED,
    Goals,
)
from platoonlab.falsification.planning import SEARCH_FORMAT, SearchPlan
from platoonlab.falsification.search import SearchResult
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Trial, total_ticks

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


class NearMiss(NamedTuple):
    """The run with the least margin by one measure."""

    measure: str
    margin: float | None
    without_faults: float | None
    vehicle: int | None
    t_s: float | None
    trial: Trial


def findings_of(
    plan: SearchPlan, space: FaultSpace | None, result: SearchResult, recorded: Trial
) -> dict[str, Any]:
    """Build the content of falsify.json. `recorded` is the run that was repeated to be saved."""
    scenario, mildest = plan.run.scenario, result.mildest
    misses = [] if mildest else nearest_misses(result.trials, plan.goals)
    clean_warnings = result.trials[0].outcome.get("warnings", [])
    return {
        "format": SEARCH_FORMAT,
        "found": mildest is not None,
        "runs": len(result.trials) + 1,
        "budget": plan.budget,
        "name": scenario.name,
        "strategy": scenario.strategy,
        "seed": scenario.seed,
        **{key: value for key, value in plan.identity().items() if key != "scenario"},
        "failure": mildest and mildest.failure,
        "faults": plan.settings(mildest.faults) if mildest else None,
        "found_at_run": result.found_at,
        "shrunk": result.is_shrunk if mildest else None,
        "searched": space and _searched(space, result.trials),
        "nearest_misses": [
            {key: value for key, value in miss._asdict().items() if key != "trial"}
            | {"faults": plan.settings(miss.trial.faults)}
            for miss in misses
            if miss.margin is not None
        ],
        "warnings": list(
            dict.fromkeys([*plan.run.warnings, *clean_warnings, *_warnings(plan, result, recorded)])
        ),
    }


def nearest_misses(trials: Sequence[Trial], goals: Goals) -> list[NearMiss]:
    """Return the least margin by each measure. First comes the one that faults have cut by the most."""
    misses = []
    for measure in goals.measures() or [GAP]:
        least = [
            (value, total_ticks(trial.faults), number, name.rpartition("/")[2], t_s)
            for number, trial in enumerate(trials)
            for name, (value, t_s) in trial.margins.items()
            if name.startswith(f"{measure}/")
        ]
        if least:
            value, _, number, vehicle, t_s = min(least)
            usual = min((each[0] for each in least if each[2] == 0), default=None)
            misses.append(
                NearMiss(measure, value, usual, int(vehicle) if vehicle else None, t_s, trials[number])
            )
    misses.sort(key=lambda miss: (miss.margin or 0.0) / miss.without_faults if miss.without_faults else 1.0)
    return misses or [NearMiss(GAP, None, None, None, None, trials[0])]


def _searched(space: FaultSpace, trials: Sequence[Trial]) -> dict[str, Any]:
    faults = [fault for trial in trials for fault in trial.faults]
    kinds = Counter(kind for trial in trials for kind in {fault.effect.kind for fault in trial.faults})
    return {
        "from_s": round(space.first * space.step_s, 6),
        "until_s": round(space.last * space.step_s, 6),
        "messages": space.messages,
        "runs_with": {kind: kinds[kind] for kind in space.kinds},
        "scopes": len({fault.scope for fault in faults}),
        "longest_s": round(max((fault.ticks for fault in faults), default=0) * space.step_s, 6),
        "most_latency_ms": max((float(fault.effect.latency_ms or 0) for fault in faults), default=0.0),
        "statuses": dict(sorted(Counter(trial.outcome["status"] for trial in trials).items())),
        "moments": [
            {"t": moment.t_s, "kind": moment.kind, "vehicle": moment.vehicle} for moment in space.moments
        ],
    }


def _warnings(plan: SearchPlan, result: SearchResult, recorded: Trial) -> Iterator[str]:
    trials = result.trials
    if broken := [trial for trial in trials if trial.outcome["status"] == "failed" and not trial.failure]:
        yield (
            f"{len(broken)} of {len(trials)} runs broke, and so show nothing either way. Add --goal error to "
            f"search for the cause. The first: {broken[0].outcome['error']}"
        )
    if result.mildest and not result.is_shrunk:
        yield "The runs ran out while the find was being shrunk. Raise --runs with the same --out to go on."
    if (recorded.failure is None) != (result.mildest is None):
        yield (
            "The recorded run went otherwise than the same run in the search. A plug-in may use the clock, "
            "a file or unseeded random numbers."
        )
    if not result.mildest and len(trials) + 1 < plan.budget:
        yield "The search ended early, since it could make up no new fault within the bounds."
    if not result.mildest:
        for threshold in plan.goals.thresholds:
            if not any(f"{threshold}/" in trial.margins for trial in trials):
                yield f"No run had a value for {threshold.score}, so the goal {threshold} had no effect."


def verdict(findings: Mapping[str, Any]) -> str:
    """Put the content of falsify.json in words."""
    return "\n".join(map(printable, _find_lines(findings) if findings["found"] else _no_find_lines(findings)))


def describe_faults(faults: Sequence[Mapping[str, Any]]) -> list[str]:
    return [f"at {fault['at_s']:g} s, {Fault.model_validate(fault).describe()}" for fault in faults]


def _find_lines(findings: Mapping[str, Any]) -> Iterator[str]:
    failure, faults = _failure_text(findings["failure"]), findings["faults"]
    if not faults:
        yield f"It fails with no fault added: {failure}"
        yield "Mend that first, or choose a --goal that this run does not meet."
        return
    yield f"Found in run {findings['found_at_run']} of {findings['runs']}: {failure}"
    noun = "fault" if len(faults) == 1 else "faults"
    yield f"The mildest {noun} found{'' if findings['shrunk'] else ' so far'}:"
    yield from (f"  {line}" for line in describe_faults(faults))


def _failure_text(failure: Mapping[str, Any]) -> str:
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


def _no_find_lines(findings: Mapping[str, Any]) -> Iterator[str]:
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
        yield f"{'Also near' if place else 'Nearest miss'}: {_miss_text(miss)}"
        yield from (f"  {line}" for line in describe_faults(miss["faults"]))


def _miss_text(miss: Mapping[str, Any]) -> str:
    name, unit = _MEASURES.get(miss["measure"], (f"margin to {miss['measure']}", ""))
    where = "" if miss["vehicle"] is None else f" for vehicle {miss['vehicle']} at {miss['t_s']:g} s"
    if not miss["faults"]:
        return f"no fault made the least {name} less than its {miss['margin']:.3g}{unit}."
    usual = "" if miss["without_faults"] is None else f" ({miss['without_faults']:.3g}{unit} without faults)"
    return f"a {name} of {miss['margin']:.3g}{unit}{where}{usual}, under:"
