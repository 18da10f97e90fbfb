"""Ways for tests to run the product."""

import csv
import json
import subprocess
import sys
from pathlib import Path

from orchestrator.planning import plan_run
from orchestrator.record.files import write_whole
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.runner import Destination, choose_fleet, execute, open_run
from orchestrator.scenario.loading import load_scenario

COMMAND = str(Path(sys.executable).with_name("platoonlab"))


def run_scenario(name, overrides=None, out=None, observers=()):
    """In-process, returning the summary. With `out` it also writes a run folder, without the report."""
    plan = plan_run(load_scenario(name, overrides))
    return execute(
        plan, Destination(Path(out)) if out else None, choose_fleet(in_process=True), *observers
    ).summary


def open_ring(overrides=None, out=None):
    """In-process, for a test that steps the run itself."""
    plan = plan_run(load_scenario("ring", overrides))
    return open_run(plan, Destination(Path(out)) if out else None, choose_fleet(in_process=True))


def run_ring(overrides=None, out=None, observers=()):
    return run_scenario("ring", overrides, out, observers)


def save_scenario(scenario, folder):
    for name, content in scenario_files(scenario).items():
        write_whole(folder / name, content)


def platoonlab(*words, **options):
    """The installed command, run to its end."""
    return subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, timeout=500, **options)


def read_rows(folder, name="trajectories.csv"):
    with (Path(folder) / name).open(newline="") as file:
        return list(csv.DictReader(file))


def read_events(folder):
    return [json.loads(line) for line in (Path(folder) / "events.jsonl").read_text().splitlines()]


def read_summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())
