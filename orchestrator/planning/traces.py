"""The speed traces of a script, read and cut to their steps."""

import math
from typing import NamedTuple

from agents.settings.driving import VehicleSetup
from agents.settings.script import ScriptStep, SpeedTrace
from agents.timers import TIME_SLACK_S
from orchestrator.planning.trace_file import MOST_SAMPLES, part_of, read_trace
from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from platoonbase.errors import InputError


class TraceStep(NamedTuple):
    number: int
    step: ScriptStep
    trace: SpeedTrace
    skipped_rows: int

    @property
    def end_s(self) -> float:
        return round(self.step.at_s + self.trace.times_s[-1], 6)


def trace_steps(scenario: Scenario) -> tuple[TraceStep, ...]:
    found, samples = [], 0
    next_at_s = [*(step.at_s for step in scenario.script[1:]), math.inf]
    for number, (step, until_s) in enumerate(zip(scenario.script, next_at_s, strict=False)):
        if step.trace is not None:
            whole, skipped_rows = read_trace(step, step.trace, f"script.{number}")
            span_s = min(step.for_s or math.inf, until_s - step.at_s, 2 * LONGEST_RUN_S)
            found.append(TraceStep(number, step, part_of(whole, step.from_s, span_s), skipped_rows))
            if (samples := samples + len(found[-1].trace.times_s)) > MOST_SAMPLES:
                raise InputError(f"script: its traces pass the limit of {MOST_SAMPLES:,} samples. Thin them.")
    return tuple(found)


def with_traces(setup: VehicleSetup, traces: tuple[TraceStep, ...]) -> VehicleSetup:
    """The car gets samples in place of each file, which may be on another machine."""
    if not traces:
        return setup
    script = list(setup.settings.script)
    for number, step, trace, _ in traces:
        for_s = None if step.ends_run else max(trace.times_s[-1], TIME_SLACK_S)
        script[number] = ScriptStep(at_s=step.at_s, for_s=for_s, speed_kmh=0.0)
    settings = setup.settings.model_copy(update={"script": tuple(script)})
    return setup.model_copy(
        update={"settings": settings, "traces": {each.number: each.trace for each in traces}}
    )
