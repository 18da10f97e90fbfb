"""summary.json."""

import functools
import platform
from importlib import metadata
from typing import Any, Literal

from orchestrator.node_names import listed
from orchestrator.planning.plan import RunPlan
from orchestrator.record.fleet_report import FleetReport
from orchestrator.record.folder import RUN_FORMAT
from orchestrator.scoring.headlines import safety_layer_warnings
from orchestrator.scoring.scorer import Scorer
from platoonbase.version import VERSION

Status = Literal["completed", "timeout", "interrupted", "failed"]


def build_summary(
    plan: RunPlan,
    scorer: Scorer,
    status: Status,
    error: str | None,
    report: FleetReport,
    timing: dict[str, Any],
) -> dict[str, Any]:
    fleet, vehicles = scorer.fleet_figures(), scorer.vehicle_figures()
    for figures, counters in zip(vehicles, report.counters, strict=False):
        figures["counters"] = counters
    for vehicle in plan.scenario.fleet.cars:
        if differences := plan.scenario.differences(vehicle):
            vehicles[vehicle]["differs"] = differences
    return {
        "format": RUN_FORMAT,
        "status": status,
        "error": error,
        "warnings": [*plan.warnings, *safety_layer_warnings(fleet, vehicles), *_loss_warnings(report)],
        "name": plan.scenario.name,
        "strategy": plan.scenario.strategy,
        "seed": plan.scenario.seed,
        "world": plan.scenario.world.kind,
        "versions": _versions(),
        "fleet": fleet,
        "timing": {"sim_s": scorer.t_s, **timing},
        "vehicles": vehicles,
        "channel": report.channel,
    }


def _loss_warnings(report: FleetReport) -> list[str]:
    warning = (
        f"The run went on without {listed(list(report.lost))} for some time. The figures include that, "
        "and scenario.yaml does not repeat it."
    )
    return [warning] if report.lost else []


@functools.cache
def _versions() -> dict[str, str]:
    """Of everything that a result's last digits depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "casadi", "asn1tools")}
    return {"platoonlab": VERSION, "python": platform.python_version(), **libraries}
