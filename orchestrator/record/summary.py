"""summary.json."""

import functools
import platform
from importlib import metadata
from typing import Any, Literal

from orchestrator.fleet.interface import FleetReport
from orchestrator.node_names import listed
from orchestrator.plan import RunPlan
from orchestrator.record.folder import RUN_FORMAT
from orchestrator.scores import safety_layer_warnings
from orchestrator.scoring import Scorer
from orchestrator.worlds.interface import Aftermath
from orchestrator.worlds.sumo.process import sumo_version
from platoonbase.plugins.usage import Usage
from platoonbase.text import printable
from platoonbase.version import VERSION, code_digest

Status = Literal["completed", "timeout", "interrupted", "failed"]


def build_summary(
    plan: RunPlan,
    scorer: Scorer,
    status: Status,
    error: str | None,
    report: FleetReport,
    timing: dict[str, Any],
    used: Usage,
    data_files: dict[str, str],
) -> dict[str, Any]:
    """`data_files` has the digests of those that the scenario gives to its plug-ins."""
    fleet, vehicles = scorer.fleet_figures(), scorer.vehicle_figures()
    for figures, counters in zip(vehicles, report.counters, strict=False):
        figures["counters"] = counters
    for vehicle in plan.scenario.fleet.cars:
        if differences := plan.scenario.differences(vehicle):
            vehicles[vehicle]["differs"] = differences
    of_plugins = used.report()
    opened, libraries = of_plugins.get("files", {}), of_plugins.get("libraries", {})
    sumo = {"sumo": sumo_version()} if plan.scenario.world.kind == "sumo" else {}
    ran_out = _recording_that_ran_out(plan) if status == "timeout" else None
    return {
        "format": RUN_FORMAT,
        "status": status,
        "error": error,
        **({"ended_by": ran_out} if ran_out else {}),
        "warnings": [
            *plan.warnings,
            *_ending_warnings(ran_out, plan.limit_s),
            *safety_layer_warnings(fleet, vehicles),
            *_loss_warnings(report),
            *_opened_file_warnings(list(opened)),
            *scorer.aftermath.warnings,
        ],
        "name": plan.scenario.name,
        "strategy": plan.scenario.strategy,
        "seed": plan.scenario.seed,
        "world": plan.scenario.world.kind,
        "versions": _versions()
        | sumo
        | {name: libraries[name] for name in libraries if name not in _versions()},
        "data_files": data_files | opened,
        "fleet": fleet,
        "timing": {"sim_s": scorer.t_s, **timing},
        "vehicles": vehicles,
        "channel": report.channel,
        "detection": _detection(plan, scorer, report.channel),
        "greens": scorer.greens.rows(),
        **_traffic(scorer.aftermath),
    }


def _traffic(aftermath: Aftermath) -> dict[str, Any]:
    if aftermath.start_s is None:
        return {}
    traffic = {"start_s": aftermath.start_s}
    if tally := aftermath.others:
        traffic |= {"scored_s": round(tally.scored_s, 6), "cars": tally.cars, "displaced": tally.displaced}
    return {"traffic": traffic}


def _detection(plan: RunPlan, scorer: Scorer, channel: dict[str, Any] | None) -> dict[str, Any] | None:
    """Only the channel knows who lied."""
    if channel is None:
        return None
    listeners = sum(station.listens for station in plan.stations[: plan.scenario.fleet.size])
    return scorer.detection.figures(channel.get("lies", ()), listeners, scorer.t_s, plan.scenario.step_s)


def _recording_that_ran_out(plan: RunPlan) -> str | None:
    ends_s = [signal.outline.end_s for signal in plan.signals]
    return f"signals.{ends_s.index(plan.limit_s)}.recording" if plan.limit_s in ends_s else None


def _ending_warnings(ran_out: str | None, end_s: float) -> list[str]:
    warning = (
        f"{ran_out} ran out at {end_s:g} s, and the run ended there. "
        "Give a longer recording, an earlier from_s or a shorter trip."
    )
    return [warning] if ran_out else []


def _loss_warnings(report: FleetReport) -> list[str]:
    warning = (
        f"The run went on without {listed(list(report.lost))} for some time. The figures include that, "
        "and scenario.yaml does not repeat it."
    )
    return [warning] if report.lost else []


def _opened_file_warnings(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"A plug-in opened {printable(listed(names))} by a path of its own, so the results hold a digest "
        "and no copy. List data under the plug-in's `files`, so that the run repeats elsewhere."
    ]


@functools.cache
def _versions() -> dict[str, str]:
    """Of everything that a result's last digits depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "casadi", "asn1tools")}
    return {"platoonlab": VERSION, "code": code_digest(), "python": platform.python_version(), **libraries}
