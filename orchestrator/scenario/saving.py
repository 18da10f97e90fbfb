"""Writing a scenario, with the files it names, so that it runs the same from anywhere."""

from pathlib import Path

from orchestrator.record.files import write_whole
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.scenario import yaml_file
from orchestrator.scenario.loading import named_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.overrides import overridden

_FIRST_KEYS = ("format", "name", "description", "seed", "strategy", "world", "route", "laps", "max_time_s")


def scenario_text(scenario: Scenario) -> bytes:
    """scenario.yaml, naming the copies of its inputs."""
    copies = {key: _copy_name(key, path) for key, path in named_files(scenario)}
    data = overridden(scenario.model_dump(mode="json"), copies)
    data["faults"] = [fault.model_dump(mode="json", exclude_none=True) for fault in scenario.faults]
    return yaml_file.dump({key: data[key] for key in _FIRST_KEYS} | data).encode()


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """scenario.yaml and its inputs, by their paths relative to the folder that will hold them."""
    inputs = {_copy_name(key, path): path.read_bytes() for key, path in named_files(scenario)}
    return {SCENARIO: scenario_text(scenario), **inputs}


def save_scenario(scenario: Scenario, folder: Path) -> None:
    for name, content in scenario_files(scenario).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / name, content)


def _copy_name(key: str, path: Path) -> str:
    return f"{INPUTS}/{key}/{path.name}"
