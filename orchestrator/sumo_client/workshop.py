"""The temporary folder in which SUMO reads its inputs and writes all that it writes."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from orchestrator.sumo_client.configuration import Configuration, configuration_text
from orchestrator.sumo_client.records import FLEET_TYPE

_OUR_TYPES = "platoonlab-fleet.add.xml"
# How SUMO's drivers judge our cars: as ordinary ones, so that they leave them neither more room nor less.
_FLEET_TYPE_XML = f"""<additional>
  <vType id="{FLEET_TYPE}" vClass="passenger" sigma="0" speedFactor="1" speedDev="0" maxSpeed="100"
    emergencyDecel="12" timeToTeleport="-1" actionStepLength="{{step_s}}"/>
</additional>
"""
_TO_THE_ROOT = "../" * 40
_STAMP = re.compile(rb"<!-- generated on .*?-->\s*", re.DOTALL)
_HEAD_BYTES = 2**16


class Workshop:
    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="platoonlab-sumo-")).resolve()
        self.log = self.root / "sumo.log"
        # Deep, so that an output named `../../out.xml` has a folder in here to be redirected from.
        self.inputs = self.root / "a" / "b" / "c" / "inputs"
        self._outputs = self.root / "outputs"
        self.inputs.mkdir(parents=True)
        self._outputs.mkdir()

    def arguments(self, configuration: Configuration, step_s: float, seed: int, scale: float) -> list[str]:
        """SUMO's command line. What stands on it wins over the configuration."""
        for name, file in configuration.files.items():
            (self.inputs / name).parent.mkdir(parents=True, exist_ok=True)
            (self.inputs / name).symlink_to(file.absolute())
        for folder in configuration.output_folders():
            if (path := Path(os.path.normpath(self.inputs / folder))).is_relative_to(self.root):
                path.mkdir(parents=True, exist_ok=True)
        (self.inputs / _OUR_TYPES).write_text(_FLEET_TYPE_XML.format(step_s=step_s))
        options = dict(configuration.options)
        options["additional-files"] = ",".join(filter(None, (options.get("additional-files"), _OUR_TYPES)))
        (file := self.inputs / "platoonlab-run.sumocfg").write_bytes(configuration_text(options))
        ours = {
            "configuration-file": file,
            "step-length": step_s,
            "step-method.ballistic": "true",
            "seed": seed,
            "random": "false",
            "threads": 1,
            "device.rerouting.threads": 0,
            "scale": scale * _number(options.get("scale", "1")),
            "collision.action": "warn",
            "collision.mingap-factor": 0,
            "collision.check-junctions": "true",
            "emissions.volumetric-fuel": "true",
            "xml-validation": "never",
            "xml-validation.net": "never",
            "xml-validation.routes": "never",
            "no-step-log": "true",
            "no-warnings": "true",
            # SUMO puts this before the last part of every output's path, wherever that path leads.
            "output-prefix": f"{_TO_THE_ROOT}{self._outputs.relative_to(self._outputs.anchor)}/",
        }
        return [word for name, value in ours.items() for word in (f"--{name}", str(value))]

    def outputs(self) -> Iterator[Path]:
        return (path for path in sorted(self._outputs.iterdir()) if path.is_file())

    def remove(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)


def copy_output(output: Path, target: Path) -> None:
    """Without SUMO's opening comment, whose date and paths would make two equal runs differ."""
    with output.open("rb") as source, target.open("wb") as copy:
        copy.write(_STAMP.sub(b"", source.read(_HEAD_BYTES), count=1))
        shutil.copyfileobj(source, copy)


def _number(text: str) -> float:
    """SUMO itself refuses a configuration where this is none."""
    try:
        return float(text)
    except ValueError:
        return 1.0
