"""Changing a run's scenario to suit the cars that the server really has."""

import dataclasses

from agents.settings.paper import CaccSettings
from orchestrator.planning.plan import RunPlan, plan_run

_PID_GAINS = ("slow_speed_gain_hz", "fast_speed_gain_hz", "speed_derivative_gain")
_SOFTENING_HZ = 3.0
"""The gains are divided by one plus this times the delay."""


def with_sections(plan: RunPlan, told: str, **sections: object) -> RunPlan:
    fitted = plan_run(plan.scenario.model_copy(update=sections))
    return dataclasses.replace(fitted, warnings=(*dict.fromkeys((*plan.warnings, *fitted.warnings)), told))


def fit_to_delay(plan: RunPlan, delay_s: float) -> RunPlan:
    """The default gains of `paper`'s PID ring when pedals act late. A user's own are kept."""
    scenario, usual = plan.scenario, CaccSettings()
    has_usual_pid = all(getattr(scenario.cacc, key) == getattr(usual, key) for key in _PID_GAINS)
    drives = {(kind.strategy, kind.follower.law) for kind in scenario.kinds_of_car().values()}
    if not (delay_s and has_usual_pid and ("paper", "default") in drives):
        return plan
    gains = {key: round(getattr(usual, key) / (1 + _SOFTENING_HZ * delay_s), 2) for key in _PID_GAINS}
    told = (
        f"CARLA's pedals act {delay_s:g} s late, so followers would oscillate. In this run "
        f"{', '.join(f'cacc.{key} is {gain:g}' for key, gain in gains.items())}."
    )
    return with_sections(plan, told, cacc=scenario.cacc.model_copy(update=gains))
