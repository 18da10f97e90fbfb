"""A study worked out in full, as study.json holds it, and the other files of its folder."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from agents.strategy_table import BASELINE
from orchestrator.record.reading import read_versioned_json
from platoonbase.errors import InputError
from platoonlab.jobs.journal import read_journal
from platoonlab.jobs.worker import JobResult
from platoonlab.study.definition import STUDY_FORMAT

DESIGN = "study.json"
JOURNAL = "runs.jsonl"
SCENARIOS = "scenarios"
RESULTS = "results.csv"
ESTIMATES = "estimates.csv"
LIMITS = "limits.csv"
DIFFERENCES = "differences.csv"
"""It lies among the figures."""

Cell = bool | int | float | str
"""A varied key's value as results.csv has it: a label stands for a list or a section."""

CONTENDER, STRATEGY = DRIVER_KEYS = ("contender", "strategy")
"""The keys that say who drives. Their values stand alone, without the key's name."""


class RunId(NamedTuple):
    scenario_id: str
    seed: int


class Axis(BaseModel):
    """A varied key and its values."""

    key: str
    values: list[Cell]
    usual: float | None = None
    """The scenario's own value, where that is a number."""
    title: str = Field("", exclude=True)
    texts: dict[str, str] = Field({}, exclude=True)
    """With `title`, the user's words for the key and for its values, in one figure or table."""

    @property
    def names_drivers(self) -> bool:
        return self.key in DRIVER_KEYS

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, bool | str) for value in self.values)

    def ordered(self) -> "Axis":
        """Return the axis with its values rising if they are numbers, and else as they were listed."""
        return self.model_copy(update={"values": sorted(self.values, key=float)}) if self.is_numeric else self


class Combination(BaseModel):
    """One value of each varied key, and the scenarios that are run for it."""

    values: dict[str, Cell]
    """One for each of the design's axes."""
    contender_strategy: str | None = None
    """The strategy, if that is no axis."""
    scenario_name: str
    scenario_id: str
    baseline_id: str
    arguments: list[str]
    """What `platoonlab run` needs, but for the seed."""
    unread: dict[str, list[str]] | None = None
    """Each warning of keys without effect, with those keys. None in a study that was stored without them."""

    @property
    def strategy(self) -> str:
        return self.contender_strategy or str(self.values[STRATEGY])

    def run(self, seed: int) -> RunId:
        return self.baseline(seed) if self.strategy == BASELINE else RunId(self.scenario_id, seed)

    def baseline(self, seed: int) -> RunId:
        return RunId(self.baseline_id, seed)


class Design(BaseModel):
    """The content of study.json."""

    format: int = STUDY_FORMAT
    name: str
    description: str
    scenario: str
    fixed: dict[str, str]
    contenders: dict[str, dict[str, str]] = {}
    axes: list[Axis]
    """The first is `contender`, or else `strategy`, with a single value if the study does not vary it."""
    seeds: list[int]
    software: dict[str, str]
    combinations: list[Combination]
    energy: bool = False
    """Whether FASTSim scores the runs."""
    traffic: bool = False
    """Whether some run has other cars."""
    measures: dict[str, dict[str, Any]] = {}
    """The look of each of the user's own measures."""
    digits: dict[str, int] = Field({}, exclude=True)
    """How many decimals show each of those, once the runs have been read."""
    titles: dict[str, str] = Field({}, exclude=True)
    """The user's words for measures, in one figure or table."""

    def runs(self) -> list[RunId]:
        """List each run once, seed by seed, so that a study cut short covers all combinations evenly."""
        pairs = ((each.baseline(seed), each.run(seed)) for seed in self.seeds for each in self.combinations)
        return list(dict.fromkeys(itertools.chain(*pairs)))


def settings_text(values: Mapping[str, Cell]) -> str:
    return ", ".join(
        cell_text(value) if key in DRIVER_KEYS else f"{key} = {cell_text(value)}"
        for key, value in values.items()
    )


def cell_text(value: Cell) -> str:
    """Write a value as a scenario file would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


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
