"""Claiming a study's folder without mixing results or losing anybody's files."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from orchestrator.record.files import write_json
from orchestrator.record.folder import REPORT
from orchestrator.record.ownership import head_of, own_report, refuse_foreign, remove
from orchestrator.record.scenario_copy import saved_files, write_files
from platoonbase.errors import InputError
from platoonlab.study import software
from platoonlab.study.design import Design
from platoonlab.study.figure_ledger import Ledger
from platoonlab.study.figures import FILE_KINDS, planned_figures
from platoonlab.study.folder import (
    DESIGN,
    ESTIMATES,
    FIGURES,
    JOURNAL,
    RESULTS,
    SCENARIOS,
    Journal,
    read_design,
    read_scores,
)
from platoonlab.study.planning import StudyPlan

_CURE = "Choose another --out, or add --force to start again there."
_TABLES = (DESIGN, JOURNAL, RESULTS, ESTIMATES)
_JOURNAL_MARK = b'{"scenario_id": '


@contextlib.contextmanager
def claim(folder: Path, plan: StudyPlan, overwrite: bool) -> Iterator[Journal]:
    """An empty folder, or one that holds this very study. The lock ends with the process, however it ends."""
    import fcntl  # not on Windows, where the Python API still reads results

    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not overwrite:
                _check_resumable(folder, plan.design)
            own, scenarios = _own_files(folder), _scenario_files(plan)
            # A run cut short may have left copies that no scenario.yaml names yet.
            own |= {name for name, content in scenarios.items() if _holds(folder / name, content)}
            refuse_foreign(folder, [*_TABLES, REPORT, *_figure_files(plan.design), *scenarios], own)
            file = stack.enter_context((folder / JOURNAL).open("ab", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if overwrite:
                spent = own - {DESIGN, JOURNAL}
                remove(folder, [name for name in spent if (folder / name).resolve() not in plan.sources])
                file.truncate(0)
            else:
                _check_resumable(folder, plan.design)  # another study may have ended before we had the lock
            file.truncate((folder / JOURNAL).read_bytes().rfind(b"\n") + 1)
            write_json(folder / DESIGN, plan.design.model_dump())
            write_files(scenarios, folder)
        except BlockingIOError:
            raise InputError(
                f"{folder}: a study is running there. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be used ({error.strerror}). Give --out a folder.") from None
        yield Journal(folder / JOURNAL, file)


def _check_resumable(folder: Path, design: Design) -> None:
    if (folder / DESIGN).exists():
        _check_same(folder, read_design(folder), design)
    elif head_of(folder / JOURNAL):
        raise InputError(f"{folder}: has lost its {DESIGN}, so its runs cannot be trusted. {_CURE}")
    elif not (folder / JOURNAL).exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: already holds files, and no study. {_CURE}")


def _check_same(folder: Path, before: Design, now: Design) -> None:
    def settings(design: Design) -> set[tuple[str, str]]:
        return {(json.dumps(each.values, sort_keys=True), each.scenario_id) for each in design.combinations}

    def values(design: Design) -> dict[str, object]:
        return {**design.fixed, **{axis.key: axis.values for axis in design.axes}}

    if before.energy != now.energy:
        problem = f"{'with' if before.energy else 'without'} --energy"
    elif difference := software.difference(before.software, now.energy):
        problem = f"from other software (now {difference})"
    elif settings(before) != settings(now):
        old, new = values(before), values(now)
        changed = next((key for key in old | new if old.get(key) != new.get(key)), None)
        unseen = "the scenario, a file that it names, or one that a plug-in imports,"
        problem = f"with other settings ({changed or unseen} differs)"
    elif dropped := sorted(set(before.seeds) - set(now.seeds)):
        problem = f"with other seeds (a study may gain seeds, but this would lose seed {dropped[0]})"
    else:
        return
    raise InputError(f"{folder}: holds a study {problem}, and results must not be mixed. {_CURE}")


def _own_files(folder: Path) -> set[str]:
    """Worked out from the study in the folder, since every version has written the same names."""
    own = own_report(folder)
    try:
        design = read_design(folder)
        is_edited = Ledger(folder / FIGURES).is_edited
        own |= {*_TABLES, *(name for name in _figure_files(design) if not is_edited(Path(name).name))}
        ids = {name for each in design.combinations for name in (each.scenario_id, each.baseline_id)}
    except InputError:
        if not head_of(folder / JOURNAL).startswith(_JOURNAL_MARK):
            return own
        own |= set(_TABLES)
        ids = {run.scenario_id for run in read_scores(folder)}
    homes = [f"{SCENARIOS}/{name}" for name in ids if str(name).replace("-", "_").isidentifier()]
    return own | {f"{home}/{name}" for home in homes for name in saved_files(folder / home)}


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _figure_files(design: Design) -> list[str]:
    return [f"{FIGURES}/{stem}.{kind}" for stem in planned_figures(design)[0] for kind in FILE_KINDS]


def _scenario_files(plan: StudyPlan) -> dict[str, bytes]:
    return {
        f"{SCENARIOS}/{scenario_id}/{name}": content
        for scenario_id, files in plan.files.items()
        for name, content in files.items()
    }
