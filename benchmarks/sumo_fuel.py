"""The strategies on `ring`, scored again by SUMO's emission models: python -m benchmarks.sumo_fuel."""

import csv
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import sumo

from orchestrator.plan import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.scoring.headlines import HEADLINES

EMISSION_CLASSES = ("HBEFA4/PC_petrol_Euro-4", "HBEFA3/PC_G_EU4", "PHEMlight/PC_G_EU4")
"""The first is SUMO's default."""

VARIANTS: dict[str, dict[str, Any]] = {
    "`baseline`": {"strategy": "baseline"},
    "`paper`": {"strategy": "paper"},
    "`robust`": {},
    "`robust` with `robust.pulse_and_glide`": {"robust.pulse_and_glide": True},
}

_FUEL_COLUMN = 9
_DRIVING = [line for line in HEADLINES if line.key in ("rms_jerk_mps3", "mean_trip_s", "stops")]


def sumo_fuel_g(folder: Path, summary: dict[str, Any], emission_class: str, step_s: float = 0.1) -> float:
    """The fleet's fuel, each car over its own trip."""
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


def main() -> None:
    heads = [
        "Strategy",
        "Our model (mL)",
        *(f"{name} (g)" for name in EMISSION_CLASSES),
        *(line.label for line in _DRIVING),
    ]
    print("|", " | ".join(heads), "|")
    print("|---" * len(heads) + "|")
    baseline: list[float] = []
    for label, overrides in VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            plan = plan_run(load_scenario("ring", overrides))
            summary = execute(plan, Destination(Path(folder)), choose_fleet(in_process=True)).summary
            scores = [
                summary["fleet"]["fuel_ml"],
                *(sumo_fuel_g(Path(folder), summary, name) for name in EMISSION_CLASSES),
            ]
        baseline = baseline or scores
        cells = (f"{own:.0f} ({own / base - 1:+.0%})" for own, base in zip(scores, baseline, strict=True))
        driving = (headline.text(summary["fleet"]) for headline in _DRIVING)
        print(f"| {label} |", " | ".join([*cells, *driving]), "|")


if __name__ == "__main__":
    main()
