"""A search's folder, and the journal that lets a search resume."""

import contextlib
import functools
import json
from collections.abc import Iterator
from pathlib import Path

from orchestrator.record.folder import SCENARIO, run_files
from orchestrator.record.manifest import RUN, SEARCH, AppendOnlyFile, OutputFolder
from platoonbase.errors import InputError
from platoonlab.falsification.planning import SearchPlan
from platoonlab.falsification.trials import Trial, in_ticks
from platoonlab.study.folder import mixed
from platoonlab.study.software import PluginInputs

SEARCH_FORMAT = 1

FINDINGS = "falsify.json"
JOURNAL = "trials.jsonl"
SCENARIO_COPY = "scenario"
FOUND_RUN = "run"
NEAREST_MISS = "nearest-miss"
EXPLANATION = "explanation.txt"

DEFAULT_PARENT = Path("searches")

_CURE = "Choose another --out, or add --force to start again there."
_DIFFERENCES = {
    "software": "from other software",
    "scenario": "of another scenario (a setting, a file that it names or one that a plug-in imports differs)",
    "search_seed": "with another seed",
    "goals": "for other goals",
    "bounds": "within other bounds",
}


class Journal:
    """Its first line tells which search it is of, and each other is a run."""

    def __init__(self, folder: OutputFolder, plan: SearchPlan) -> None:
        self.folder, self._step_s = folder, plan.run.scenario.step_s
        self._file = AppendOnlyFile(folder, JOURNAL, resumes=True)
        lines = _whole_lines(folder)
        self.trials = _trials(lines, self._step_s)
        self._inputs = PluginInputs(trial.outcome for trial in self.trials.values())
        if not lines:
            self._file.append_durably({"falsify": SEARCH_FORMAT, **plan.identity()})

    def add(self, number: int, trial: Trial) -> None:
        """On the disk before it counts as done."""
        self.check(trial)
        faults = [fault.as_setting(self._step_s) for fault in trial.faults]
        self._file.append_durably({"run": number, "faults": faults, **trial.outcome})
        self.trials[number] = trial

    def check(self, trial: Trial) -> None:
        """Raise InputError if a run's plug-ins read other data than in the earlier runs."""
        if change := self._inputs.add(trial.outcome):
            raise mixed(self.folder, f"with other inputs ({change})")

    def close(self) -> None:
        self._file.close()


@contextlib.contextmanager
def claim(path: Path, plan: SearchPlan, overwrite: bool, runs_here: bool = True) -> Iterator[Journal]:
    """Lock a folder that is empty, holds this very search, or may be overwritten."""
    folder = OutputFolder(path, SEARCH)
    copies = {f"{SCENARIO_COPY}/{name}": content for name, content in plan.files.items()}
    wanted = {**copies, FINDINGS: None}

    def starts_again() -> bool:
        """A search that has kept no run yet leaves its folder free."""
        return overwrite or (folder.is_ours(JOURNAL) and len(_whole_lines(folder)) < 2)

    def check() -> None:
        if starts_again():
            folder.check_replaceable(wanted | {JOURNAL: None})
        elif lines := _whole_lines(folder):
            _check_same(folder, lines, plan, runs_here)
            folder.check_writable(wanted)
        elif not folder.is_empty():
            raise InputError(f"{path}: already holds files, and no search. {_CURE}")
        if not (path / JOURNAL).exists():  # only in a search's folder is a run by these names ours
            folder.check_writable(dict.fromkeys((FOUND_RUN, NEAREST_MISS)))
        of_run = run_files(
            {**plan.files, SCENARIO: None, EXPLANATION: None}, plan.run.scenario.world.has_traffic
        )
        for run in _runs_in(path):
            run.probe(functools.partial(run.check_replaceable, of_run))

    with folder.locked(check):
        if starts_again():
            remove_results(folder)
            folder.replace(wanted | {JOURNAL: None})
        else:
            folder.write(copies)
        with contextlib.closing(Journal(folder, plan)) as journal:
            yield journal


def remove_results(folder: OutputFolder) -> None:
    for run in _runs_in(folder.path):
        if run.has_manifest:
            with run.locked(functools.partial(run.check_replaceable, {})):
                run.replace({})
    folder.remove([FINDINGS])


def _runs_in(path: Path) -> list[OutputFolder]:
    return [OutputFolder(path / name, RUN, is_inner=True) for name in (FOUND_RUN, NEAREST_MISS)]


def _whole_lines(folder: OutputFolder) -> list[bytes]:
    return (folder.path / JOURNAL).read_bytes().split(b"\n")[:-1] if (folder.path / JOURNAL).is_file() else []


def _trials(lines: list[bytes], step_s: float) -> dict[int, Trial]:
    trials = {}
    for line in lines[1:]:
        # A run whose line is damaged counts as not done.
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            outcome = json.loads(line)
            number, faults = outcome.pop("run"), outcome.pop("faults")
            if outcome["status"]:
                trials[number] = Trial(tuple(in_ticks(each, step_s) for each in faults), outcome)
    return trials


def _check_same(folder: OutputFolder, lines: list[bytes], plan: SearchPlan, runs_here: bool) -> None:
    try:
        before = dict(json.loads(lines[0]))
    except (ValueError, TypeError):
        raise InputError(
            f"{folder.path / JOURNAL}: is damaged, so its runs cannot be trusted. {_CURE}"
        ) from None
    identity = plan.identity()
    differences = [words for key, words in _DIFFERENCES.items() if before.get(key) != identity[key]]
    if differences or before.get("falsify") != SEARCH_FORMAT:
        raise mixed(folder, next(iter(differences), _DIFFERENCES["software"]))
    inputs = PluginInputs(trial.outcome for trial in _trials(lines, plan.run.scenario.step_s).values())
    if runs_here and (change := inputs.changed_here()):
        raise mixed(folder, f"with other inputs ({change})")
    if len(lines) > plan.budget:
        raise InputError(
            f"{folder.path}: holds a search of {len(lines)} runs, more than --runs allows. "
            f"Give --runs {len(lines)} or more to resume, or add --force to start again there."
        )
