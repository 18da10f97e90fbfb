"""A study's folder: claiming it, and the journal that lets a study resume."""

import contextlib
import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

from orchestrator.record.files import write_failure, write_json, write_whole
from orchestrator.record.folder import REPORT
from orchestrator.record.reading import read_versioned_json
from orchestrator.study import software
from orchestrator.study.definition import STUDY_FORMAT
from orchestrator.study.design import Design, RunId
from orchestrator.study.planning import StudyPlan
from orchestrator.study.scores import Score
from v2x.errors import InputError

DESIGN = "study.json"
JOURNAL = "runs.jsonl"
SCENARIOS = "scenarios"
RESULTS = "results.csv"
ESTIMATES = "estimates.csv"
FIGURES = "figures"

DEFAULT_PARENT = Path("studies")

_CURE = "Choose another --out, or add --force to start again there."


class Journal:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self.scores = read_scores(path.parent)

    def add(self, run: RunId, score: Score) -> None:
        """On the disk before it counts as done."""
        line = json.dumps({**run._asdict(), **score}).encode() + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise write_failure(self._path, error) from None
        self.scores[run] = score


def read_design(folder: Path) -> Design:
    if not (folder / DESIGN).is_file():
        raise InputError(f"{folder}: holds no {DESIGN}. Name the folder of a study.")
    try:
        return Design.model_validate(read_versioned_json(folder / DESIGN, STUDY_FORMAT))
    except ValidationError:
        raise InputError(f"{folder / DESIGN}: is damaged. Restore it, or run the study again.") from None


def read_scores(folder: Path) -> dict[RunId, Score]:
    """A run whose line a crash cut short counts as not done. Of two lines for one run, the later holds."""
    scores = {}
    for line in (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else ():
        with contextlib.suppress(ValueError, KeyError):
            score = json.loads(line)
            scores[RunId(score.pop("scenario_id"), score.pop("seed"))] = score
    return scores


@contextlib.contextmanager
def claim(folder: Path, plan: StudyPlan, overwrite: bool) -> Iterator[Journal]:
    """An empty folder, or one that holds this very study. The lock ends with the process, however it ends."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            is_study = (folder / JOURNAL).exists() or (folder / DESIGN).exists()
            if not is_study and not overwrite and any(folder.iterdir()):
                raise InputError(f"{folder}: already holds files, and no study. {_CURE}")
            file = stack.enter_context((folder / JOURNAL).open("ab", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if overwrite:
                _clear(folder, file)
            elif (folder / DESIGN).exists():
                _check_same(folder, read_design(folder), plan.design)
            elif file.tell():
                raise InputError(f"{folder}: has lost its {DESIGN}, so its runs cannot be trusted. {_CURE}")
            file.truncate((folder / JOURNAL).read_bytes().rfind(b"\n") + 1)
            _save(folder, plan)
        except BlockingIOError:
            raise InputError(
                f"{folder}: a study is running there. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be used ({error.strerror}). Give --out a folder.") from None
        yield Journal(folder / JOURNAL, file)


def _check_same(folder: Path, before: Design, now: Design) -> None:
    def settings(design: Design) -> set[tuple[str, str]]:
        return {(json.dumps(each.values, sort_keys=True), each.scenario_id) for each in design.combinations}

    def values(design: Design) -> dict[str, object]:
        return {**design.fixed, **{axis.key: axis.values for axis in design.axes}}

    if settings(before) != settings(now):
        old, new = values(before), values(now)
        changed = next((key for key in old | new if old.get(key) != new.get(key)), None)
        problem = f"with other settings ({changed or 'the scenario, or a file that it names,'} differs)"
    elif difference := software.difference(before.software):
        problem = f"from other software (now {difference})"
    elif dropped := sorted(set(before.seeds) - set(now.seeds)):
        problem = f"with other seeds (a study may gain seeds, but this would lose seed {dropped[0]})"
    else:
        return
    raise InputError(f"{folder}: holds a study {problem}, and results must not be mixed. {_CURE}")


def _clear(folder: Path, journal: BinaryIO) -> None:
    """Removes a study's files and no others."""
    journal.truncate(0)
    if (folder / DESIGN).exists():
        for name in (SCENARIOS, FIGURES):
            shutil.rmtree(folder / name, ignore_errors=True)
    for name in (RESULTS, ESTIMATES, REPORT):
        (folder / name).unlink(missing_ok=True)


def _save(folder: Path, plan: StudyPlan) -> None:
    write_json(folder / DESIGN, plan.design.model_dump())
    for scenario_id, files in plan.files.items():
        for name, content in files.items():
            path = folder / SCENARIOS / scenario_id / name
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, content)
