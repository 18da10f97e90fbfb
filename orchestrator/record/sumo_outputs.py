"""What a user's SUMO configuration asks to be written, kept in the run's folder."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path

from orchestrator.record.files import write_failure, write_json
from orchestrator.record.folder import SUMO_OUTPUTS
from orchestrator.sumo_client.workshop import copy_output

_LIST = f"{SUMO_OUTPUTS}/platoonlab-files.json"


def keep_outputs(outputs: Sequence[Path], folder: Path) -> list[str]:
    """Returns a warning for each that is not kept, because somebody's file has its name."""
    taken = [output for output in outputs if (folder / SUMO_OUTPUTS / output.name).exists()]
    if kept := [output for output in outputs if output not in taken]:
        try:
            (folder / SUMO_OUTPUTS).mkdir(exist_ok=True)
            write_json(folder / _LIST, [output.name for output in kept])
            for output in kept:
                copy_output(output, folder / SUMO_OUTPUTS / output.name)
        except OSError as error:
            raise write_failure(folder / SUMO_OUTPUTS, error) from None
    return [f"SUMO's {output.name} is not kept: {SUMO_OUTPUTS}/ has a file of that name." for output in taken]


def kept_outputs(folder: Path) -> set[str]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return {
            _LIST,
            *(f"{SUMO_OUTPUTS}/{Path(name).name}" for name in json.loads((folder / _LIST).read_bytes())),
        }
    return set()
