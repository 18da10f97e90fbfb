"""A search's folder, and the journal that lets a search resume."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from orchestrator.record import claiming as run_claiming
from orchestrator.record.files import append_durably
from orchestrator.record.folder import TRAJECTORIES
from orchestrator.record.ownership import head_of, refuse_foreign, remove
from orchestrator.record.scenario_copy import saved_files, write_files
from platoonbase.errors import InputError
from platoonlab.falsifying.planning import SearchPlan
from platoonlab.falsifying.trials import Trial, in_ticks

SEARCH_FORMAT = 1

FINDINGS = "falsify.json"
JOURNAL = "trials.jsonl"
SCENARIO_COPY = "scenario"
FOUND_RUN = "run"
NEAREST_MISS = "nearest-miss"
EXPLANATION = "explanation.txt"

DEFAULT_PARENT = Path("searches")

_CURE = "Choose another --out, or add --force to start again there."
_JOURNAL_MARK = b'{"falsify": '
_DIFFERENCES = {
    "scenario": "of another scenario (a setting, a file that it names or one that a plug-in imports differs)",
    "search_seed": "with another seed",
    "goals": "for other goals",
    "bounds": "within other bounds",
    "software": "from other software",
}


class Journal:
    """Its first line tells which search it is of, and each other is a run."""

    def __init__(self, path: Path, file: BinaryIO, plan: SearchPlan) -> None:
        self._path, self._file, self._step_s = path, file, plan.run.scenario.step_s
        self.trials: dict[int, Trial] = {}
        for line in path.read_bytes().splitlines()[1:]:
            # A run whose line is damaged counts as not done.
            with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
                outcome = json.loads(line)
                number, faults = outcome.pop("run"), outcome.pop("faults")
                if outcome["status"]:
                    self.trials[number] = Trial(
                        tuple(in_ticks(each, self._step_s) for each in faults), outcome
                    )
        if not path.stat().st_size:
            append_durably(self._path, self._file, {"falsify": SEARCH_FORMAT, **plan.identity()})

    def add(self, number: int, trial: Trial) -> None:
        """On the disk before it counts as done."""
        faults = [fault.as_setting(self._step_s) for fault in trial.faults]
        append_durably(self._path, self._file, {"run": number, "faults": faults, **trial.outcome})
        self.trials[number] = trial


@contextlib.contextmanager
def claim(folder: Path, plan: SearchPlan, overwrite: bool) -> Iterator[Journal]:
    """An empty folder, or one that holds this very search. The lock ends with the process."""
    import fcntl  # not on Windows

    copies = {f"{SCENARIO_COPY}/{name}": content for name, content in plan.files.items()}
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _check_free(folder, plan, list(copies), overwrite)
            file = stack.enter_context((folder / JOURNAL).open("ab", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            written = (folder / JOURNAL).read_bytes()
            if overwrite or written.count(b"\n") < 2:
                remove_results(folder, plan)
                remove(folder, sorted(_own_files(folder) - {JOURNAL}))
                file.truncate(0)
            else:
                _check_same(folder, written, plan)
                file.truncate(written.rfind(b"\n") + 1)
            journal = Journal(folder / JOURNAL, file, plan)
            write_files(copies, folder)
        except BlockingIOError:
            raise InputError(
                f"{folder}: a search is running there. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be used ({error.strerror}). Give --out a folder.") from None
        yield journal


def remove_results(folder: Path, plan: SearchPlan) -> None:
    for name in (FOUND_RUN, NEAREST_MISS):
        if run_claiming.holds_run(folder / name):
            copies = saved_files(folder / name)
            run_claiming.claim(folder / name, plan.run.scenario, overwrite=True)  # removes what is a run's
            remove(folder, [f"{name}/{file}" for file in (*copies, EXPLANATION, TRAJECTORIES)])
    remove(folder, [FINDINGS])


def _is_search(folder: Path) -> bool:
    return head_of(folder / JOURNAL).startswith(_JOURNAL_MARK)


def _check_free(folder: Path, plan: SearchPlan, copies: list[str], overwrite: bool) -> None:
    if not _is_search(folder) and not overwrite and any(path.name != JOURNAL for path in folder.iterdir()):
        raise InputError(f"{folder}: already holds files, and no search. {_CURE}")
    own = _own_files(folder) | (set(copies) if _is_search(folder) else set())
    # Only in a search's folder is a run by these names ours.
    inside = [] if _is_search(folder) else [FOUND_RUN, NEAREST_MISS]
    refuse_foreign(folder, [JOURNAL, FINDINGS, *copies, *inside], own)
    for run in (folder / FOUND_RUN, folder / NEAREST_MISS):
        run_claiming.check_claimable(run, plan.run.scenario, overwrite=True)
        refuse_foreign(run, [EXPLANATION], [EXPLANATION] if run_claiming.holds_run(run) else [])


def _check_same(folder: Path, written: bytes, plan: SearchPlan) -> None:
    try:
        before = json.loads(written.partition(b"\n")[0])
    except ValueError:
        raise InputError(f"{folder / JOURNAL}: is damaged, so its runs cannot be trusted. {_CURE}") from None
    differences = [_DIFFERENCES[key] for key, value in plan.identity().items() if before.get(key) != value]
    if differences or before["falsify"] != SEARCH_FORMAT:
        problem = next(iter(differences), _DIFFERENCES["software"])
        raise InputError(f"{folder}: holds a search {problem}, and results must not be mixed. {_CURE}")
    if (done := written.count(b"\n")) > plan.budget:
        raise InputError(
            f"{folder}: holds a search of {done} runs, more than --runs allows. Give --runs {done} or more "
            "to resume, or add --force to start again there."
        )


def _own_files(folder: Path) -> set[str]:
    if not _is_search(folder):
        return set()
    copies = {f"{SCENARIO_COPY}/{name}" for name in saved_files(folder / SCENARIO_COPY)}
    return {JOURNAL, FINDINGS, *copies}
