"""A study's folder: its names, and the journal that lets a study resume."""

import contextlib
import json
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

from orchestrator.record.files import append_durably
from orchestrator.record.reading import read_versioned_json
from platoonbase.errors import InputError
from platoonlab.study.definition import STUDY_FORMAT
from platoonlab.study.design import Design, RunId
from platoonlab.study.scores import Score

DESIGN = "study.json"
JOURNAL = "runs.jsonl"
SCENARIOS = "scenarios"
RESULTS = "results.csv"
ESTIMATES = "estimates.csv"
FIGURES = "figures"
DIFFERENCES = "differences.csv"
"""Among the figures."""

DEFAULT_PARENT = Path("studies")


class Journal:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self.scores = read_scores(path.parent)

    def add(self, run: RunId, score: Score) -> None:
        """On the disk before it counts as done."""
        append_durably(self._path, self._file, {**run._asdict(), **score})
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
