"""A study's folder: the names of its files, and reading them back."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.record.reading import read_versioned_json
from platoonbase.errors import InputError
from platoonlab.jobs.journal import read_journal
from platoonlab.jobs.worker import JobResult
from platoonlab.study.definition import STUDY_FORMAT
from platoonlab.study.design import Design, RunId

DESIGN = "study.json"
JOURNAL = "runs.jsonl"
SCENARIOS = "scenarios"
RESULTS = "results.csv"
ESTIMATES = "estimates.csv"
FIGURES = "figures"
DIFFERENCES = "differences.csv"
"""It lies among the figures."""


def read_design(folder: Path) -> Design:
    if not (folder / DESIGN).is_file():
        raise InputError(f"{folder}: holds no {DESIGN}. Name the folder of a study.")
    try:
        return Design.model_validate(read_versioned_json(folder / DESIGN, STUDY_FORMAT))
    except ValidationError:
        raise InputError(f"{folder / DESIGN}: is damaged. Restore it, or run the study again.") from None


def read_run_results(folder: Path) -> dict[RunId, JobResult]:
    """Read the result of each run that is done."""
    return read_journal(folder / JOURNAL, take_run_id)


def take_run_id(line: dict[str, Any]) -> RunId:
    """Remove the fields that name a run from its line in the journal."""
    return RunId(line.pop("scenario_id"), line.pop("seed"))
