"""Plans a search, and checks all its settings before any run starts."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from netem.faults import Fault
from netem.interface import checked_fault
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import require_sources
from platoonbase.errors import InputError
from platoonlab.falsification.goals import COLLISION, ERROR, RED_VIOLATION, Goals
from platoonlab.falsification.space import FLAGS, Bounds, usable_kinds, usable_lies
from platoonlab.falsification.trials import Effect, Faults, Trial, in_ticks
from platoonlab.jobs.beginnings import Beginning
from platoonlab.jobs.software import software
from platoonlab.jobs.worker import JobResult

SEARCH_FORMAT = 1
DEFAULT_RUNS = 200
_LEAST_RUNS, _MOST_RUNS = 3, 1_000_000


class SearchPlan(NamedTuple):
    run: RunPlan
    """The plan of the run without faults. Its warnings include the search's."""
    files: dict[str, bytes]
    bounds: Bounds
    goals: Goals
    budget: int
    seed: int
    hints: Faults
    """The scenario's own faults that were set aside, to be tried first."""

    def identity(self) -> dict[str, Any]:
        """Return all that must be the same for a search to resume."""
        return {
            "scenario": self._digest(),
            "search_seed": self.seed,
            "goals": self.goals.texts(),
            "bounds": self.bounds.model_dump(mode="json"),
            "software": software() | self.run.scenario.world_kind.versions(),
        }

    def settings(self, faults: Faults) -> list[dict[str, Any]]:
        """Write faults as a scenario's `faults`."""
        return [fault.as_setting(self.run.scenario.step_s) for fault in faults]

    def as_trial(self, result: JobResult) -> Trial:
        """Read a result as the journal keeps it, which is with its faults."""
        step_s, outcome = self.run.scenario.step_s, dict(result)
        return Trial(tuple(in_ticks(fault, step_s) for fault in outcome.pop("faults")), outcome)

    def arguments(self, faults: Faults, out: Path | None = None) -> dict[str, Any]:
        """Return a job's arguments. The faults come on top of those that the scenario keeps."""
        kept = [fault.model_dump(mode="json", exclude_none=True) for fault in self.run.scenario.faults]
        return {
            "faults": [*kept, *self.settings(faults)],
            "goals": self.goals.texts(),
            "beginning": Beginning(self._digest(), len(kept), self.bounds.from_s),
            "surveys": not faults,
            "out": out and str(out.absolute()),
        }

    def _digest(self) -> str:
        digests = b"".join(hashlib.sha256(content).digest() for content in self.files.values())
        return hashlib.sha256(digests + repr(self.hints).encode()).hexdigest()[:12]


def plan_search(
    scenario: Scenario, bounds: Bounds, goals: Goals, runs: int, seed: int | None, keeps_faults: bool
) -> SearchPlan:
    if isinstance(runs, bool) or not isinstance(runs, int) or not _LEAST_RUNS <= runs <= _MOST_RUNS:
        raise InputError(
            f"--runs is {runs!r:.40}. Give a whole number from {_LEAST_RUNS} to {_MOST_RUNS:,}: "
            "one run goes without faults, and one records the result."
        )
    require_sources(scenario, "A search")
    as_given = plan_run(scenario)
    aside = () if keeps_faults else as_given.channel.faults
    plan = plan_run(scenario.model_copy(update={"faults": ()})) if aside else as_given
    if not any(station.listens for station in plan.stations[: scenario.fleet.size]):
        raise InputError(
            f"{scenario.name}: every car has a human driver and no radio, so no radio fault could change "
            "the run. Choose another --strategy than baseline, or fewer fleet.humans."
        )
    bounds = _checked(bounds, plan)
    warnings = (*plan.warnings, *_warnings(plan, bounds, goals, aside, keeps_faults))
    lasting = [fault.model_copy(update={"for_s": fault.for_s or plan.limit_s}) for fault in aside]
    hints = tuple(
        in_ticks(fault.model_dump(), scenario.step_s)
        for fault in lasting
        if (fault.changes or fault.lie or fault.jam)
        and set(fault.changes) <= set(Effect._fields)
        and not (fault.link or fault.dead)
    )
    files = scenario_files(plan.scenario)
    seed = scenario.seed if seed is None else seed
    return SearchPlan(replace(plan, warnings=warnings), files, bounds, goals, runs, seed, hints)


def _checked(bounds: Bounds, plan: RunPlan) -> Bounds:
    """Check the bounds against the scenario. Return them with each message in its own spelling."""
    channel, with_radio = plan.scenario.channel, {each.name for each in plan.stations if each.listens}
    for key, names in (("sender", bounds.senders), ("receiver", bounds.receivers)):
        for name in names:
            checked_fault(Fault.model_validate({"loss": 1, key: name}), plan.channel, "--")
            if name.startswith("vehicle") and name not in with_radio:
                raise InputError(f"--{key}: {name} has a human driver and no radio. Name another station.")
    known = {name.lower(): name for name in plan.channel.message_types}
    if unknown := [name for name in bounds.messages if name.lower() not in known]:
        raise InputError(f"--message: there is no {unknown[0]!r}. The types are {', '.join(known.values())}.")
    messages = tuple(dict.fromkeys(known[name.lower()] for name in bounds.messages))
    bounds = bounds.model_copy(update={"messages": messages}) if messages else bounds
    if set(bounds.wanted_kinds) == {"lie"} and not usable_kinds(bounds, plan):
        raise InputError(
            "No station within the bounds can tell such a lie. Cars lie in their PCM, and roadside units "
            "about timing in their SPaT. Widen --lie, --sender or --message."
        )
    if not usable_kinds(bounds, plan):
        raise InputError(
            f"The bounds allow no fault that is worse than the scenario's channel (loss {channel.loss:g}, "
            f"latency {channel.latency_ms:g} ms). Raise --max-loss or --max-latency, or allow another --kind."
        )
    if bounds.longest_s is not None and bounds.longest_s < plan.scenario.step_s:
        raise InputError(f"--longest is less than a tick. Give {plan.scenario.step_s:g} s or more.")
    return bounds


def _warnings(
    plan: RunPlan, bounds: Bounds, goals: Goals, aside: Sequence[Fault], keeps_faults: bool
) -> Iterator[str]:
    scenario, kinds = plan.scenario, usable_kinds(bounds, plan)
    if aside:
        yield (
            f"The scenario's own {'fault is' if len(aside) == 1 else 'faults are'} set aside, so that the "
            "search starts from a run without any. Add --keep-faults to search on top of them."
        )
    if "lie" not in bounds.wanted_kinds and any(fault.lie for fault in aside):
        yield "The scenario has a lie, and this search tries none. Add --kind lie to search for lies."
    if keeps_faults and not scenario.faults:
        yield "--keep-faults has no effect, since the scenario has no faults."
    for kind in sorted(set(bounds.kinds) - set(kinds)):
        yield f"--kind {kind} has no effect, since the other bounds or the channel leave no room for it."
    for key, users in (("max_loss", {"blackout", "loss", "jam"}), ("max_latency_ms", {"latency"})):
        is_given = getattr(bounds, key) != Bounds.model_fields[key].default
        if is_given and users.isdisjoint(bounds.wanted_kinds):
            yield f"{FLAGS[key]} has no effect, since --kind leaves out what it bounds."
    for subject in sorted(set(bounds.lies) - {family.subject for family in usable_lies(bounds, plan)}):
        yield f"--lie {subject} has no effect, since no station within the bounds can tell it."
    if bounds.receivers and "lie" in kinds:
        yield "--receiver has no effect on lies, which every station in range hears."
    if RED_VIOLATION in goals.events and not scenario.signals and not {COLLISION, ERROR} <= set(goals.events):
        yield f"--goal {RED_VIOLATION} has no effect, since the scenario has no signals."
    if not scenario.world_kind.repeats_exactly:
        yield f"Runs in {scenario.world.kind} may not repeat exactly, and then a find may not either."
