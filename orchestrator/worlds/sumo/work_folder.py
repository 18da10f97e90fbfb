"""The temporary folder in which SUMO reads its inputs and writes its outputs."""

import gzip
import os
import re
import shutil
import tempfile
from pathlib import Path, PurePosixPath
from typing import IO, cast
from xml.etree import ElementTree

from orchestrator.worlds.sumo.configuration import (
    STEERING_TAGS,
    SumoConfiguration,
    output_attributes,
    output_name,
)
from orchestrator.worlds.sumo.messages import FLEET_TYPE, ROUTER_TYPE, SHADOW_TYPE
from platoonbase.errors import InputError
from platoonbase.xml_files import parse_xml, unpacked

_OUR_TYPES = "platoonlab-fleet.add.xml"
# Our cars get none of these devices, which reroute a car or change how it drives.
_DEVICES = ("rerouting", "taxi", "stationfinder", "toc", "glosa", "driverstate", "bluelight", "fcd-replay")
_NO_DEVICES = "".join(f'<param key="has.{device}.device" value="false"/>' for device in _DEVICES)
_RECORDERS = ("tripinfo", "vehroute", "fcd", "emissions", "ssm")
_NO_RECORDS = "".join(f'<param key="has.{device}.device" value="false"/>' for device in _RECORDERS)
_SUMOS_TYPES = [f"DEFAULT_{kind}TYPE" for kind in ("VEH", "PED", "BIKE", "TAXI", "RAIL", "CONTAINER")]
_LIMIT_BYTES = 2**28
# SUMO's drivers must take our cars for ordinary ones, and so leave them the usual room.
# The class `ignoring` lets them through a road that a rerouter closes.
_DRIVEN = """vClass="ignoring" sigma="0" speedFactor="1" speedDev="0" maxSpeed="100" emergencyDecel="12"
    timeToTeleport="-1" actionStepLength="{step_s}" carFollowModel="Krauss" """
_FLEET_TYPE_XML = f"""<additional>
  <vType id="{FLEET_TYPE}" {_DRIVEN}>{_NO_DEVICES}</vType>
  <vType id="{SHADOW_TYPE}" {_DRIVEN}>{_NO_DEVICES}{_NO_RECORDS}</vType>
  <vType id="{ROUTER_TYPE}" vClass="passenger" speedDev="0"/>
</additional>
"""
_TO_THE_ROOT = "../" * 40
_STAMP = re.compile(rb"<!-- generated on .*?-->\s*", re.DOTALL)
_HEAD_BYTES = 2**16


class WorkFolder:
    """Holds links to the user's files, and catches every file that SUMO writes."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="platoonlab-sumo-")).resolve()
        self.log = self.root / "sumo.log"
        # Deep, so that an output named `../../out.xml` has a folder in here to be redirected from.
        self.inputs = self.root / "a" / "b" / "c" / "inputs"
        self._outputs = self.root / "outputs"
        self.inputs.mkdir(parents=True)
        self._outputs.mkdir()

    def arguments(
        self, configuration: SumoConfiguration, step_s: float, seed: int, scale: float
    ) -> list[str]:
        """Place the inputs, and return SUMO's command line. Its options win over the configuration."""
        self._place_inputs(configuration)
        (self.inputs / _OUR_TYPES).write_text(_FLEET_TYPE_XML.format(step_s=step_s))
        options = dict(configuration.options)
        options["additional-files"] = ",".join(filter(None, (options.get("additional-files"), _OUR_TYPES)))
        (file := self.inputs / "platoonlab-run.sumocfg").write_bytes(
            configuration._replace(options=options).text()
        )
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

    def _place_inputs(self, configuration: SumoConfiguration) -> None:
        """Link to the user's files. Those that SUMO must not take as they are get an edited copy."""
        types = {kind for found in configuration.contents.values() for kind in found.vehicle_types}
        others = " ".join(sorted(types.union(_SUMOS_TYPES) - {FLEET_TYPE}))
        taken = {name: name for name in configuration.outputs}
        for name, file in configuration.files.items():
            (place := self.inputs / name).parent.mkdir(parents=True, exist_ok=True)
            found, renamed = configuration.contents.get(name), {}
            for output in found.outputs if found else ():
                path = PurePosixPath(name).parent / output
                if (new_name := output_name(str(path), taken)) != path.name:
                    renamed[output] = new_name
                if (folder := Path(os.path.normpath(self.inputs / path.parent))).is_relative_to(self.root):
                    folder.mkdir(parents=True, exist_ok=True)
            if found and (found.steers_every_type or renamed):
                place.write_bytes(_edited(file, others, renamed))
            else:
                place.symlink_to(file.absolute())

    def outputs(self) -> list[Path]:
        return [path for path in sorted(self._outputs.iterdir()) if path.is_file()]

    def remove(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)


def copy_output(output: Path, target: Path) -> None:
    """Copy an output without SUMO's opening comment, whose date and paths differ between equal runs."""
    with unpacked(output) as source, target.open("wb") as file:
        is_packed = isinstance(source, gzip.GzipFile)
        with cast(IO[bytes], gzip.GzipFile("", "wb", 6, file, mtime=0)) if is_packed else file as copy:
            copy.write(_STAMP.sub(b"", source.read(_HEAD_BYTES), count=1))
            shutil.copyfileobj(source, copy)


def _edited(file: Path, other_types: str, renamed: dict[str, str]) -> bytes:
    """Return a file whose rerouters and calibrators leave our cars alone, and whose outputs do not clash."""
    with unpacked(file) as source:
        if len(content := source.read(_LIMIT_BYTES + 1)) > _LIMIT_BYTES:
            raise InputError(
                f"{file}: larger than the limit of {_LIMIT_BYTES // 2**20} MiB for a file with rerouters, "
                "calibrators or outputs. Move those to a file of their own."
            )
    root = parse_xml(content, file)
    for element in root.iter():
        if element.tag in STEERING_TAGS and not element.get("vTypes", "").strip():
            element.set("vTypes", other_types)
        for key in output_attributes(element.tag, element.attrib):
            if element.get(key) in renamed:
                element.set(key, renamed[element.attrib[key]])
    edited: bytes = ElementTree.tostring(root, encoding="utf-8")
    return edited


def _number(text: str) -> float:
    """Read a number, or give 1. SUMO itself then refuses the configuration."""
    try:
        return float(text)
    except ValueError:
        return 1.0
