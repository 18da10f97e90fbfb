"""The folder of a study or a search: claiming it, and the journal of finished runs from which it resumes.

The runs of one folder must all come from the same software and inputs, and belong to one set. A folder that
holds any others is refused, and is left as it is.
"""

import abc
import contextlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic

from orchestrator.record.manifest import AppendOnlyFile, OutputFolder
from platoonbase.errors import InputError
from platoonlab.jobs.local import Key
from platoonlab.jobs.software import PluginInputs
from platoonlab.jobs.worker import JobResult

START_AGAIN = "Choose another --out, or add --force to start again there."


@dataclass
class JobSet(abc.ABC, Generic[Key]):
    """A study or a search, as its folder and its workers need to know it. A `Key` names one of its runs."""

    kind: ClassVar[str]
    """`study` or `search`."""
    journal_name: ClassVar[str]
    default_parent: ClassVar[Path]
    retries_failed: ClassVar[bool] = False
    """Whether a failed run may be tried again. Its inputs then bind no later run, so they can be mended."""

    name: str
    inputs: Mapping[str, bytes]
    """The files that are written before the first run."""
    outputs: Collection[str]
    """The names of those that are written later, besides the journal."""
    needs_server: bool
    """Whether the runs share a simulator's server, which takes one at a time."""
    software: Mapping[str, str]
    """What every worker must have."""
    energy: bool = False
    """Whether the workers need FASTSim."""
    sources: Collection[Path] = ()
    """The files that the settings were read from, which starting again must spare."""
    heading: Mapping[str, Any] | None = None
    """The journal's first line, if it has one that is no run."""

    @abc.abstractmethod
    def key_fields(self, key: Key) -> dict[str, Any]:
        """Return the fields with which a run's line in the journal begins."""

    @abc.abstractmethod
    def take_key(self, line: dict[str, Any]) -> Key:
        """Remove those fields from a line, and return its key. It may raise if the line is damaged."""

    @abc.abstractmethod
    def is_begun_in(self, folder: OutputFolder) -> bool:
        """Whether the folder holds this set, or an earlier form of it. Raise InputError if another one."""

    @abc.abstractmethod
    def remove_drawn(self, folder: OutputFolder) -> None:
        """Remove what an earlier set left in inner folders, which have manifests of their own."""

    def is_abandoned(self, folder: OutputFolder) -> bool:
        """Whether the folder holds a set with nothing to lose, which may be replaced without --force."""
        return False

    def keep_earlier(self, folder: OutputFolder) -> None:
        """Save what would be lost when the inputs are written over those of an earlier start."""
        return

    def check_inner(self, folder: OutputFolder) -> None:
        """Raise InputError if a file of the user's is in the way of the inner folders."""
        return


class Journal(Generic[Key]):
    """The runs that are done, a JSON line for each. `claim` opens it."""

    def __init__(self, folder: OutputFolder, jobs: JobSet[Key]) -> None:
        self.folder, self._jobs = folder, jobs
        self._file = AppendOnlyFile(folder, jobs.journal_name, resumes=True)
        path = folder.path / jobs.journal_name
        if jobs.heading and not path.stat().st_size:
            self._file.append_durably(jobs.heading)
        self.results = read_journal(path, jobs.take_key)
        self._inputs = _plugin_inputs(jobs, self.results.values())

    def add(self, key: Key, result: JobResult) -> None:
        """Keep a run. It is on the disk before it counts as done."""
        self.check_inputs(result)
        self._file.append_durably({**self._jobs.key_fields(key), **result})
        self.results[key] = result

    def check_inputs(self, result: Mapping[str, Any]) -> None:
        """Raise InputError if a run's plug-ins used other files or libraries than in the earlier runs."""
        if _binds(self._jobs, result) and (change := self._inputs.add(result)):
            raise mixing_error(self.folder, f"with other inputs ({change})")

    def close(self) -> None:
        self._file.close()


@contextlib.contextmanager
def claim(path: Path, jobs: JobSet[Key], overwrite: bool, runs_here: bool = True) -> Iterator[Journal[Key]]:
    """Lock a folder that is empty, holds this set, or may be overwritten, and open its journal.

    Dask's workers have files and libraries of their own. So unless the set `runs_here`, the inputs of its
    plug-ins are checked only as each run ends.
    """
    folder = OutputFolder(path, jobs.kind)
    wanted = {**jobs.inputs, **dict.fromkeys(jobs.outputs)}
    with_journal = wanted | {jobs.journal_name: None}

    def check() -> None:
        if overwrite or jobs.is_abandoned(folder):
            folder.check_replaceable(with_journal)
        else:
            _check_resumable(folder, jobs, runs_here)
            folder.check_writable(wanted)
        jobs.check_inner(folder)

    with folder.locked(check):
        if overwrite or jobs.is_abandoned(folder):
            jobs.remove_drawn(folder)
            folder.replace(with_journal, jobs.sources)
        else:
            jobs.keep_earlier(folder)
            folder.write(jobs.inputs)
        with contextlib.closing(Journal(folder, jobs)) as journal:
            yield journal


def read_journal(path: Path, take_key: Callable[[dict[str, Any]], Key]) -> dict[Key, JobResult]:
    """Read the results by their keys. Of two lines for one run, the later holds.

    A run whose line is damaged, or was cut short by a crash, counts as not done.
    """
    results = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            result = json.loads(line)
            if result["status"]:
                results[take_key(result)] = result
    return results


def mixing_error(folder: OutputFolder, difference: str) -> InputError:
    """Make the refusal to add runs to a study or a search that is not the same."""
    again = ", or add --force to start again there" if folder.has_manifest else ""
    return InputError(
        f"{folder.path}: holds a {folder.kind} {difference}, and results must not be mixed. "
        f"Choose another --out{again}."
    )


def _check_resumable(folder: OutputFolder, jobs: JobSet[Key], runs_here: bool) -> None:
    if jobs.is_begun_in(folder):
        results = read_journal(folder.path / jobs.journal_name, jobs.take_key)
        if runs_here and (change := _plugin_inputs(jobs, results.values()).changed_here()):
            raise mixing_error(folder, f"with other inputs ({change})")
    elif not folder.is_empty():
        raise InputError(f"{folder.path}: already holds files, and no {jobs.kind}. {START_AGAIN}")


def _plugin_inputs(jobs: JobSet[Key], results: Iterable[JobResult]) -> PluginInputs:
    return PluginInputs(result for result in results if _binds(jobs, result))


def _binds(jobs: JobSet[Key], result: Mapping[str, Any]) -> bool:
    return not (jobs.retries_failed and result["status"] == "failed")
