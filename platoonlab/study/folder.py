"""A study's folder: its names, and the journal that lets a study resume."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from orchestrator.record.manifest import AppendOnlyFile, OutputFolder
from orchestrator.record.reading import read_versioned_json
from platoonbase.errors import InputError
from platoonlab.study.definition import STUDY_FORMAT
from platoonlab.study.design import Design, RunId
from platoonlab.study.scores import JobResult
from platoonlab.study.software import PluginInputs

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
    def __init__(self, folder: OutputFolder) -> None:
        self.folder, self._file = folder, AppendOnlyFile(folder, JOURNAL, resumes=True)
        self.scores = read_scores(folder.path)
        self._inputs = plugin_inputs(self.scores)

    def add(self, run: RunId, score: JobResult) -> None:
        """On the disk before it counts as done. Raises InputError for a run that read other data."""
        if score["status"] != "failed" and (change := self._inputs.add(score)):
            raise mixed(self.folder, f"with other inputs ({change})")
        self._file.append_durably({**run._asdict(), **score})
        self.scores[run] = score

    def close(self) -> None:
        self._file.close()


def plugin_inputs(scores: Mapping[RunId, JobResult]) -> PluginInputs:
    """A run that failed binds no later one, so that its data can be mended and the run tried again."""
    return PluginInputs(score for score in scores.values() if score["status"] != "failed")


def mixed(folder: OutputFolder, problem: str) -> InputError:
    """The refusal to add runs to a study or a search that is not the same."""
    again = ", or add --force to start again there" if folder.has_manifest else ""
    return InputError(
        f"{folder.path}: holds a {folder.kind} {problem}, and results must not be mixed. "
        f"Choose another --out{again}."
    )


def read_design(folder: Path) -> Design:
    if not (folder / DESIGN).is_file():
        raise InputError(f"{folder}: holds no {DESIGN}. Name the folder of a study.")
    try:
        return Design.model_validate(read_versioned_json(folder / DESIGN, STUDY_FORMAT))
    except ValidationError:
        raise InputError(f"{folder / DESIGN}: is damaged. Restore it, or run the study again.") from None


def read_scores(folder: Path) -> dict[RunId, JobResult]:
    """A run whose line a crash cut short counts as not done. Of two lines for one run, the later holds."""
    scores = {}
    for line in (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else ():
        with contextlib.suppress(ValueError, KeyError):
            score = json.loads(line)
            scores[RunId(score.pop("scenario_id"), score.pop("seed"))] = score
    return scores
