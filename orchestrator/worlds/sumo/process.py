"""SUMO in a process of its own: libsumo holds one simulation, and its crash or hang must not be ours."""

import contextlib
import functools
import gzip
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, TypeVar, cast
from xml.etree import ElementTree

from orchestrator.extras import require_sumo
from orchestrator.operating_system import require_posix
from orchestrator.state import TrafficTotals
from orchestrator.worlds.sumo import messages as pipe
from orchestrator.worlds.sumo.configuration import (
    STEERING_TAGS,
    Configuration,
    Contents,
    configuration_text,
    output_attributes,
    output_name,
    read_configuration,
)
from orchestrator.worlds.sumo.messages import FLEET_TYPE, Load, Occupied, Refusal, Scene, StopLine, Survey
from platoonbase.errors import InputError, RunError
from platoonbase.text import FileKey, file_key, printable
from platoonbase.transport.messages import Message, Reader
from platoonbase.xml_files import parse_xml, unpacked

# JOINED orchestrator/worlds/sumo/process.py: The temporary folder in which SUMO reads its inputs and writes all that it writes.


_OUR_TYPES = "platoonlab-fleet.add.xml"
# These reroute a car, or change how it drives.
_DEVICES = ("rerouting", "taxi", "stationfinder", "toc", "glosa", "driverstate", "bluelight", "fcd-replay")
_NO_DEVICES = "".join(f'<param key="has.{device}.device" value="false"/>' for device in _DEVICES)
_SUMOS_TYPES = [f"DEFAULT_{kind}TYPE" for kind in ("VEH", "PED", "BIKE", "TAXI", "RAIL", "CONTAINER")]
_LIMIT_BYTES = 2**28
# How SUMO's drivers judge our cars: as ordinary ones, so that they leave them neither more room nor less.
# The class `ignoring` lets them through a road that a rerouter closes.
_FLEET_TYPE_XML = f"""<additional>
  <vType id="{FLEET_TYPE}" vClass="ignoring" sigma="0" speedFactor="1" speedDev="0" maxSpeed="100"
    emergencyDecel="12" timeToTeleport="-1" actionStepLength="{{step_s}}"
    carFollowModel="Krauss">{_NO_DEVICES}</vType>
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
        self._place_inputs(configuration)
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

    def _place_inputs(self, configuration: Configuration) -> None:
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

    def outputs(self) -> Iterator[Path]:
        return (path for path in sorted(self._outputs.iterdir()) if path.is_file())

    def remove(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)


def copy_output(output: Path, target: Path) -> None:
    """Copy without SUMO's opening comment, whose date and paths would make two equal runs differ."""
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
    """SUMO itself refuses a configuration where this is none."""
    try:
        return float(text)
    except ValueError:
        return 1.0


# JOINED orchestrator/worlds/sumo/process.py:


Answer = TypeVar("Answer", bound=Message)

_OUR_PACKAGES = Path(__file__).resolve().parents[3]
_LONGEST_REASON = 400
_LOG_TAIL_BYTES = 8192


class SumoError(RunError):
    """SUMO itself refused to go on."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"SUMO stopped: {reason}")
        self.reason = reason


class SumoProcess:
    def __init__(self, timeout_s: float) -> None:
        require_sumo()
        require_posix("world.kind sumo")
        self._timeout_s = timeout_s
        self._reader = Reader[Message](Survey, Scene, Occupied, TrafficTotals, Refusal)
        self.workshop = Workshop()
        self.is_in_step = True
        """False once a question has gone unanswered, after which no answer can be trusted."""
        path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(_OUR_PACKAGES))))
        with self.workshop.log.open("wb") as log:
            # In its own session, since Ctrl-C is for the orchestrator, which then closes SUMO in order.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "orchestrator.worlds.sumo.server"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )

    def ask(self, question: Message, *kinds: type[Answer]) -> Answer:
        """Raises RunError if SUMO breaks, and InputError for a route that the network does not have."""
        assert self._process.stdin
        assert self._process.stdout
        self.is_in_step = False
        try:
            pipe.send(self._process.stdin.fileno(), question)
            answer = self._reader.read(pipe.receive(self._process.stdout.fileno(), self._timeout_s))
        except TimeoutError:
            raise RunError(
                f"SUMO gave no answer in {self._timeout_s:g} s. If the network is that large, "
                "raise world.load_timeout_s."
            ) from None
        except (EOFError, BrokenPipeError):
            raise RunError(self._obituary()) from None
        if isinstance(answer, Refusal):
            raise SumoError(self._reason(answer.reason)) if answer.is_sumos else InputError(answer.reason)
        assert isinstance(answer, kinds)
        self.is_in_step = True
        return answer

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.communicate()
        self.workshop.remove()

    def _obituary(self) -> str:
        code = self._process.wait()
        how = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
        last_words = self._tidy(" ".join(self._log_lines()[-1:])) if code > 0 else ""
        return f"SUMO {how}{last_words and f' ({last_words})'}."

    def _reason(self, raised: str) -> str:
        """libsumo often raises a bare "Process Error", and prints what it was."""
        lines = [line for line in self._log_lines() if not line.startswith(("Warning", "Quitting"))]
        first = next((number for number, line in enumerate(lines) if line.startswith("Error")), None)
        told = raised if first is None else " ".join(lines[first:]).replace("Error: ", "")
        return self._tidy(told).rstrip(". ") + "."

    def _tidy(self, text: str) -> str:
        words = text.replace(f"{self.workshop.inputs}/", "").split()
        return printable(" ".join(words))[:_LONGEST_REASON]

    def _log_lines(self) -> list[str]:
        return self.workshop.log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace").splitlines()


# JOINED orchestrator/worlds/sumo/process.py: Loading a configuration into SUMO, for a run or for a look at its network.


_ANY_STEP_S = 0.1


@contextlib.contextmanager
def blamed_on(config: Path) -> Iterator[None]:
    """What breaks before the run has begun is bad input."""
    try:
        yield
    except SumoError as error:
        raise InputError(
            f"world.config: SUMO refuses {config}: {error.reason} Mend that; `sumo -c` shows it too."
        ) from None
    except RunError as error:
        raise InputError(f"world.config: while {config} was loaded, {error}") from None


def survey_network(config: Path, edges: tuple[str, ...], lane: int | None, timeout_s: float) -> Survey:
    require_sumo()
    try:
        files = read_configuration(config).files.values()
    except InputError as error:
        raise InputError(f"world.config: {error}") from None
    return _cached_survey(tuple(map(file_key, (config, *files))), edges, lane, timeout_s)


@functools.lru_cache(maxsize=16)
def _cached_survey(
    files: tuple[FileKey, ...], edges: tuple[str, ...], lane: int | None, timeout_s: float
) -> Survey:
    config = files[0].path
    configuration = read_configuration(config)
    with blamed_on(config), contextlib.closing(SumoProcess(timeout_s)) as sumo:
        arguments = sumo.workshop.arguments(configuration, _ANY_STEP_S, seed=0, scale=1.0)
        survey = sumo.ask(Load(arguments, list(edges), lane, closed=False), Survey)
    return survey._replace(
        lines=[_with_rules(line, configuration.contents.values()) for line in survey.lines]
    )


def _with_rules(line: StopLine, contents: Collection[Contents]) -> StopLine:
    """Add what only the files tell of a signal: which phases can overrun, and when its program changes."""
    timed = {phase for found in contents for phase in found.timed_phases}
    targets = {phase for found in contents for phase in found.target_phases}
    programs = []
    for program in line.programs:
        stages = [
            stage._replace(may_overrun=True)
            if (line.signal, program.name, number) in timed
            or (line.signal, program.name, stage.following) in targets
            else stage
            for number, stage in enumerate(program.stages)
        ]
        programs.append(program._replace(stages=stages))
    timetables = {waut: switches for found in contents for waut, switches in found.switches.items()}
    switches = [
        switch._replace(is_gradual=is_gradual)
        for found in contents
        for waut, signal, is_gradual in found.waut_signals
        if signal == line.signal
        for switch in timetables.get(waut, ())
    ]
    return line._replace(programs=programs, switches=switches)
