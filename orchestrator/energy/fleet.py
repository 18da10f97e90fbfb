"""The energy of a whole fleet, with what a reader of it must be told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.energy.extra import require_fastsim
from orchestrator.energy.powertrains import FOLLOWS_WITHIN_MPS, POWERTRAINS, Drive, UndrivableError
from orchestrator.energy.traces import Trace
from orchestrator.scenario.cars import LOAD_KEYS
from orchestrator.scoring.headlines import harm_text, is_unsafe
from platoonbase.errors import InputError

_DECIMALS = 6

ByPowertrain = dict[str, float | None]


@dataclass(frozen=True)
class FleetEnergy:
    megajoules: ByPowertrain
    """As `petrol`, `hybrid` and `electric` cars. None where FASTSim gave up on some car's trace."""
    vehicles: list[ByPowertrain]
    """The same for each car."""
    complete: bool
    """Whether every car drove its whole trip."""
    warnings: list[str]
    fastsim: str
    """Its version."""
    unsafe: bool = False
    """Whether the run had a collision or a red-light violation."""
    corrected_megajoules: ByPowertrain = field(default_factory=dict)
    """As if each trip had ended at the speed limit: else a car that coasts to the finish seems thrifty."""
    trip: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The settings that say what was driven, by their keys. A baseline must share them."""

    def savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Shares of the baseline's energy. None unless both fleets drove the whole distance safely."""
        return self._shares(baseline, self.megajoules, baseline.megajoules)

    def corrected_savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Likewise, of `corrected_megajoules`. Go by these."""
        return self._shares(baseline, self.corrected_megajoules, baseline.corrected_megajoules)

    def _shares(self, baseline: "FleetEnergy", own_mj: ByPowertrain, base_mj: ByPowertrain) -> ByPowertrain:
        for key in (key for key, value in self.trip.items() if baseline.trip.get(key, value) != value):
            raise InputError(
                f"This run and its baseline differ in '{key}', so they drove different trips. "
                "Run the baseline on the same scenario."
            )
        comparable = all(fleet.complete and not fleet.unsafe for fleet in (self, baseline))
        return {
            name: round(1 - own / base, _DECIMALS)
            if comparable and own is not None and (base := base_mj[name] or 0) > 0
            else None
            for name, own in own_mj.items()
        }


def score_traces(
    traces: Sequence[Trace], summary: Mapping[str, Any] | None = None, limit_mps: float = 0.0
) -> FleetEnergy:
    """The run's summary tells whether it was unsafe and adds to the warnings. It changes no figure.

    The corrected figures are for trips that end at `limit_mps`.
    """
    version = require_fastsim("Scoring energy")
    drives = {name: [_drive(name, trace) for trace in traces] for name in POWERTRAINS}
    warnings = _run_warnings(traces, summary) if summary else []
    for name, cars in drives.items():
        warnings += _powertrain_warnings(name, cars)
    return FleetEnergy(
        megajoules={name: _megajoules(cars) for name, cars in drives.items()},
        vehicles=[{name: _megajoules([drives[name][car]]) for name in drives} for car in range(len(traces))],
        complete=all(trace.finished for trace in traces),
        warnings=warnings,
        fastsim=version,
        unsafe=bool(summary and is_unsafe(summary["fleet"])),
        corrected_megajoules={
            name: _megajoules(
                [_corrected(drive, trace, limit_mps) for drive, trace in zip(cars, traces, strict=True)]
            )
            for name, cars in drives.items()
        },
    )


def _drive(powertrain: str, trace: Trace) -> Drive | None:
    if len(trace.t_s) < 2:
        return Drive(0.0, 0.0)
    try:
        return POWERTRAINS[powertrain].drive(trace)
    except UndrivableError:
        return None


def _corrected(drive: Drive | None, trace: Trace, limit_mps: float) -> Drive | None:
    missing_jpkg = (limit_mps**2 - float(trace.speed_mps[-1]) ** 2) / 2
    return drive and drive._replace(energy_j=drive.energy_j + drive.launch_kg * missing_jpkg)


def _megajoules(drives: Sequence[Drive | None]) -> float | None:
    if None in drives:
        return None
    return round(sum(drive.energy_j for drive in drives if drive) / 1e6, _DECIMALS)


def _run_warnings(traces: Sequence[Trace], summary: Mapping[str, Any]) -> list[str]:
    warnings = []
    if (finished := sum(trace.finished for trace in traces)) < len(traces):
        cause = "its trajectories are cut short" if summary["status"] == "completed" else summary["status"]
        warnings.append(
            f"The run is incomplete ({cause}): {finished} of {len(traces)} cars reach their finish. "
            "The figures cover less than the whole distance, so do not compare them with another run's."
        )
    if harm := harm_text(summary["fleet"]):
        warnings.append(
            f"The run is unsafe ({harm}), so it counts toward no saving. "
            "Do not compare its figures with another run's."
        )
    if unlike := [car["vehicle"] for car in summary["vehicles"] if car.get("differs", {}).keys() & LOAD_KEYS]:
        warnings.append(
            f"FASTSim drives every trace with its own passenger cars, whatever mass or drag fleet.cars gives "
            f"vehicle(s) {', '.join(map(str, unlike))}. Go by wheel_energy_kj for those."
        )
    return warnings


def _powertrain_warnings(name: str, drives: Sequence[Drive | None]) -> list[str]:
    warnings = []
    if None in drives:
        warnings.append(
            f"FASTSim's {name} car cannot drive the trace of vehicle {drives.index(None)} at all, "
            f"so there is no {name} figure."
        )
    driven = [drive for drive in drives if drive]
    if missed_mps := [drive.shortfall_mps for drive in driven if drive.shortfall_mps > FOLLOWS_WITHIN_MPS]:
        warnings.append(
            f"FASTSim's {name} car cannot follow {len(missed_mps)} of {len(drives)} traces: it is up to "
            f"{max(missed_mps):.1f} m/s too slow. Its figure is for the slower drive."
        )
    if unbalanced := sum(not drive.balanced for drive in driven):
        warnings.append(
            f"FASTSim cannot balance the {name} car's battery on {unbalanced} of {len(drives)} traces. "
            "There the change of charge is counted as fuel, at the engine's best efficiency."
        )
    return warnings
