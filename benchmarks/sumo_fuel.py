"""The savings by every energy model: python -m benchmarks.sumo_fuel [SCENARIO] [--help]."""

import argparse
import csv
import itertools
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import sumo

from orchestrator.energy import score_record
from orchestrator.planning import plan_run
from orchestrator.powertrains import POWERTRAINS, require_fastsim
from orchestrator.record.reading import RunRecord
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.scores import SCORES

EMISSION_CLASSES = ("HBEFA4/PC_petrol_Euro-4", "HBEFA3/PC_G_EU4", "PHEMlight/PC_G_EU4")
"""The first is SUMO's default."""

BASELINE = "`baseline`"
STRATEGIES: dict[str, dict[str, Any]] = {
    BASELINE: {"strategy": "baseline"},
    "`paper`": {"strategy": "paper"},
    "`robust`": {"strategy": "robust"},
}
VARIANTS: dict[str, dict[str, Any]] = STRATEGIES | {
    "`paper` without radar": {"strategy": "paper", "fleet.radar": False},
    "`paper` with `spat_horizon_s: 0`": {"strategy": "paper", "spat_horizon_s": 0},
    "`robust` with `spat_horizon_s: 0`": {"spat_horizon_s": 0},
    "`robust` with `robust.pulse_and_glide`": {"robust.pulse_and_glide": True},
}
"""All of these are driven on `ring`, and only the strategies elsewhere."""

_OWN_MEASURES = {"fuel_ml": "mL", "corrected_fuel_ml": "mL", "wheel_energy_kj": "kJ"}
_FUEL_COLUMN = 9
_DRIVING_KEYS = ("rms_jerk_mps3", "mean_trip_s", "stops", "collisions", "red_violations")
_DRIVING = [score for score in SCORES.values() if score.key in _DRIVING_KEYS]


class Judge(NamedTuple):
    name: str
    unit: str


class Scores(NamedTuple):
    energies: dict[Judge, float | None]
    """None where the run did not finish safely, or the judge gave up."""
    fleet: dict[str, Any]
    warnings: list[str]


def sumo_fuel_g(folder: Path, summary: dict[str, Any], emission_class: str, step_s: float = 0.1) -> float:
    """Return the fleet's fuel, each car over its own trip."""
    trips_s = [vehicle["trip_s"] for vehicle in summary["vehicles"]]
    with (folder / "trajectories.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if 0 < float(row["t"]) <= trips_s[int(row["vehicle"])]]
    with tempfile.TemporaryDirectory() as scratch:
        cycle, rates = Path(scratch, "cycle.csv"), Path(scratch, "rates.csv")
        cycle.write_text(
            "".join(f"{number};{row['speed']};{row['accel']}\n" for number, row in enumerate(rows))
        )
        program = Path(sumo.SUMO_HOME, "bin", "emissionsDrivingCycle")
        subprocess.run(
            [program, "-t", cycle, "-e", emission_class, "-o", rates], check=True, capture_output=True
        )
        rates_mgps = [float(line.split(";")[_FUEL_COLUMN]) for line in rates.read_text().splitlines()]
    return sum(rates_mgps) * step_s / 1000


def score_run(scenario: str, overrides: dict[str, Any]) -> Scores:
    with tempfile.TemporaryDirectory() as scratch:
        folder, plan = Path(scratch), plan_run(load_scenario(scenario, overrides))
        summary = execute(plan, Destination(folder), choose_fleet(in_process=True)).summary
        fastsim = score_record(RunRecord(folder, summary))
        energies = {Judge(f"`{key}`", unit): summary["fleet"][key] for key, unit in _OWN_MEASURES.items()}
        for name in EMISSION_CLASSES:
            energies[Judge(f"SUMO {name}", "g")] = fastsim.complete and sumo_fuel_g(folder, summary, name)
        energies |= {
            Judge(f"FASTSim {name}", "MJ"): fastsim.corrected_megajoules[name] for name in POWERTRAINS
        }
    counts = fastsim.complete and not fastsim.unsafe
    return Scores(energies if counts else dict.fromkeys(energies), summary["fleet"], fastsim.warnings)


def spread(values: Sequence[float | None], digits: int, unit: str = "") -> str:
    """Return the mean, and the range where it shows. A mean of only the runs that finished would flatter."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return f"not measured in {len(values) - len(known)} of {len(values)}"
    mean, least, most = (f"{pick(known):z.{digits}f}" for pick in (statistics.fmean, min, max))
    return f"{mean}{unit}" + ("" if least == most else f" ({least} to {most})")


def energy_cell(judge: Judge, runs: Sequence[Scores], baselines: Sequence[Scores]) -> str:
    """Return the baseline's own figure, and for the others the saving over the baseline of the same seed."""
    own, bases = ([run.energies[judge] for run in side] for side in (runs, baselines))
    if runs is baselines:
        return spread(own, 1 if judge.unit == "MJ" else 0, f" {judge.unit}")
    pairs = zip(own, bases, strict=True)
    return spread(
        [None if mine is None or not base else 100 * (1 - mine / base) for mine, base in pairs], 0, "%"
    )


def print_table(heads: Sequence[str], rows: dict[str, list[str]]) -> None:
    print("| Strategy |", " | ".join(heads), "|")
    print("|---" * (len(heads) + 1) + "|")
    for label, cells in rows.items():
        print(f"| {label} |", " | ".join(cells), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ring")
    parser.add_argument("--lateral-mps2", type=float, help="another limit in bends, for the strategies alone")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    if (seeds := arguments.seeds) < 1:
        parser.error("--seeds must be 1 or more")
    require_fastsim("This benchmark")
    bends = {"car.max_lateral_mps2": arguments.lateral_mps2} if arguments.lateral_mps2 else {}
    labels = VARIANTS if arguments.scenario == "ring" and not bends else STRATEGIES
    runs: dict[str, list[Scores]] = {label: [] for label in labels}
    cases = list(itertools.product(labels, range(1, seeds + 1)))
    keys = [labels[label] | bends | {"seed": seed} for label, seed in cases]
    with ProcessPoolExecutor() as pool:
        results = pool.map(score_run, itertools.repeat(arguments.scenario), keys)
        for (label, seed), scores in zip(cases, results, strict=True):
            runs[label].append(scores)
            for warning in scores.warnings:
                print(f"{label}, seed {seed}: {warning}", file=sys.stderr)

    judges = list(runs[BASELINE][0].energies)
    print(f"Savings over the baseline: mean (least to most) of {seeds} seed(s).\n")
    print_table(
        [judge.name for judge in judges],
        {label: [energy_cell(judge, own, runs[BASELINE]) for judge in judges] for label, own in runs.items()},
    )
    print_table(
        [line.heading for line in _DRIVING],
        {
            label: [spread([run.fleet[line.key] for run in own], max(1, line.digits)) for line in _DRIVING]
            for label, own in runs.items()
        },
    )


if __name__ == "__main__":
    main()
