"""Builds summary.json: how a run ended, its scores, its warnings and the versions that made it."""

import functools
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any, Literal, NamedTuple

from orchestrator.fleet.interface import FleetReport
from orchestrator.following import SETTLING
from orchestrator.node_names import listed
from orchestrator.plan import RunPlan
from orchestrator.record.folder import RUN_FORMAT
from orchestrator.scores import car_scores, fleet_scores, rounded, safety_layer_warnings
from orchestrator.scoring import Scorer
from orchestrator.visitors import Visitors
from orchestrator.worlds.interface import WorldReport
from platoonbase.plugins.usage import Usage
from platoonbase.text import printable
from platoonbase.version import VERSION, code_digest

Status = Literal["running", "completed", "timeout", "interrupted", "failed"]

_SETTLING_WARNING = (
    "There is no string gain, because the gaps were still changing after scoring.from_s. Set "
    "fleet.spacing_m to the spacing that your controller keeps, or raise scoring.from_s."
)


class Ending(NamedTuple):
    """How a run ended, and what the fleet and the world reported then."""

    status: Status
    error: str | None = None
    wall_s: float = 0.0
    startup_s: float = 0.0
    fleet: FleetReport = FleetReport()
    world: WorldReport = WorldReport()
    measured: Mapping[str, float | None] = {}
    """The values of the user's own measures."""
    held_by: str | None = None
    """After a timeout, a sentence that says what held the fleet."""

    @property
    def is_whole(self) -> bool:
        """Whether the run was driven to its end or to its time limit."""
        return self.status in ("completed", "timeout")


def build_summary(
    plan: RunPlan, scorer: Scorer, visitors: Visitors, ending: Ending, used: Usage, data_files: dict[str, str]
) -> dict[str, Any]:
    """Build the summary. `data_files` has the digests of the files that the scenario gives to plug-ins."""
    scenario, channel = plan.scenario, ending.fleet.channel
    measures = scenario.scoring.measures
    fleet = _fleet(scorer, ending.world) | {name: ending.measured.get(name) for name in measures}
    vehicles = [
        {"vehicle": vehicle, "human": car.is_human, **car_scores(car)}
        for vehicle, car in enumerate(scorer.cars)
    ]
    for scores, counters in zip(vehicles, ending.fleet.counters, strict=False):
        scores["counters"] = counters
    for vehicle in scenario.fleet.cars:
        if differences := scenario.differences(vehicle):
            vehicles[vehicle]["differs"] = differences
    of_plugins = used.report()
    opened, libraries = of_plugins.get("files", {}), of_plugins.get("libraries", {})
    versions = _versions() | scenario.world_kind.versions()
    ran_out = _recording_that_ran_out(plan) if ending.status == "timeout" else None
    return {
        "format": RUN_FORMAT,
        "status": ending.status,
        "error": ending.error,
        **({"ended_by": ran_out} if ran_out else {}),
        **({"held_by": ending.held_by} if ending.held_by else {}),
        "warnings": [
            *plan.warnings,
            *safety_layer_warnings(fleet, vehicles),
            *[_SETTLING_WARNING] * (scorer.following.why_no_gain == SETTLING),
            *_warnings(plan, ran_out, list(ending.fleet.lost), list(opened)),
            *ending.world.warnings,
            *visitors.warnings(),
        ],
        "name": scenario.name,
        "strategy": scenario.strategy,
        "seed": scenario.seed,
        "world": scenario.world.kind,
        "versions": versions | {name: libraries[name] for name in libraries if name not in versions},
        "data_files": data_files | opened,
        "fleet": fleet,
        **({"measures": {name: each.look for name, each in measures.items()}} if measures else {}),
        "timing": {"sim_s": scorer.t_s, "wall_s": ending.wall_s, "startup_s": ending.startup_s},
        "vehicles": vehicles,
        "channel": channel,
        "detection": channel and _detection(plan, scorer, channel),
        "greens": scorer.greens.rows(),
        **_traffic(ending.world),
        **visitors.summary(),
    }


def _fleet(scorer: Scorer, report: WorldReport) -> dict[str, Any]:
    """Return the fleet's scores. The others' are None without traffic, or if the run broke before its end."""
    others = report.others
    return fleet_scores(scorer) | rounded(
        {
            "at_leader_finish": scorer.at_leader_finish and rounded(scorer.at_leader_finish),
            "others_delay_s": others and others.delay_s,
            "others_fuel_ml": others and others.fuel_ml,
            "others_distance_m": others and others.distance_m,
        }
    )


def _traffic(report: WorldReport) -> dict[str, Any]:
    if report.start_s is None:
        return {}
    traffic = {"start_s": report.start_s}
    if others := report.others:
        traffic |= {"scored_s": round(others.scored_s, 6), "cars": others.cars, "displaced": others.displaced}
    return {"traffic": traffic}


def _detection(plan: RunPlan, scorer: Scorer, channel: dict[str, Any]) -> dict[str, Any]:
    """Score the detection of lies. Only the channel knows who lied."""
    listeners = sum(station.listens for station in plan.stations[: plan.scenario.fleet.size])
    return scorer.detection.scores(channel.get("lies", ()), listeners, scorer.t_s, plan.scenario.step_s)


def _recording_that_ran_out(plan: RunPlan) -> str | None:
    ends_s = [signal.outline.end_s for signal in plan.signals]
    return f"signals.{ends_s.index(plan.limit_s)}.recording" if plan.limit_s in ends_s else None


def _warnings(plan: RunPlan, ran_out: str | None, lost: list[str], opened: list[str]) -> Iterator[str]:
    if ran_out:
        yield (
            f"{ran_out} ran out at {plan.limit_s:g} s, and the run ended there. "
            "Give a longer recording, an earlier from_s or a shorter trip."
        )
    if lost:
        yield (
            f"The run went on without {listed(lost)} for some time. The figures include that, "
            "and scenario.yaml does not repeat it."
        )
    if opened:
        yield (
            f"A plug-in opened {printable(listed(opened))} by a path of its own, so the results hold a "
            "digest and no copy. List data under the plug-in's `files`, so that the run repeats "
            "elsewhere."
        )


@functools.cache
def _versions() -> dict[str, str]:
    """Return the version of everything that a result's last digits depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "casadi", "asn1tools")}
    return {"platoonlab": VERSION, "code": code_digest(), "python": platform.python_version(), **libraries}
