"""Writing a scenario, with the files it names, so that it runs the same from anywhere."""

from pathlib import Path

from orchestrator.record.files import write_whole
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.scenario import yaml_file
from orchestrator.scenario.loading import named_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.overrides import overridden

_FIRST_KEYS = ("format", "name", "description", "seed", "strategy", "world", "route", "laps", "max_time_s")


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """scenario.yaml and its inputs, by their paths relative to the folder that will hold them."""
    files, moved = {}, {}
    for key, path in named_files(scenario):
        moved[key] = f"{INPUTS}/{key}/{path.name}"
        files[moved[key]] = path.read_bytes()
    data = overridden(scenario.model_dump(mode="json"), moved)
    data["faults"] = [fault.model_dump(mode="json", exclude_none=True) for fault in scenario.faults]
    ordered = {key: data[key] for key in _FIRST_KEYS} | data
    return {SCENARIO: yaml_file.dump(ordered).encode(), **files}


def save_scenario(scenario: Scenario, folder: Path) -> None:
    for name, content in scenario_files(scenario).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / name, content)
