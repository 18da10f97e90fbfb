"""Claiming a run's folder without losing anybody's files."""

from pathlib import Path

from orchestrator.record import folder as names
from orchestrator.record.knowledge.block_file import MARK
from orchestrator.record.ownership import head_of, own_report, refuse_foreign, remove
from orchestrator.record.recorder import TRAFFIC_HEADER
from orchestrator.record.scenario_copy import input_files, saved_files
from orchestrator.record.sumo_outputs import kept_outputs
from orchestrator.scenario.model import Scenario

_RECORDS = (names.LAYOUT, names.TRAJECTORIES, names.SIGNALS, names.EVENTS, names.CAPTURE)
_RESULTS = (*_RECORDS, *names.KNOWLEDGE, names.REPORT, names.SUMMARY, names.CHECKPOINT)
_TRAJECTORIES_MARK = b"t,vehicle,s,x,y,speed,accel,platoon,heading,offset,gap,command,advice,mode,fuel"


def holds_run(folder: Path) -> bool:
    return bool(_own_summaries(folder)) or head_of(folder / names.TRAJECTORIES).startswith(_TRAJECTORIES_MARK)


def check_claimable(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    names.check_free(folder, overwrite)
    try:
        wanted = [names.SCENARIO, *_RESULTS, *[names.TRAFFIC] * scenario.world.has_traffic]
        refuse_foreign(folder, [*wanted, *input_files(scenario)], _own_files(folder))
    except OSError as error:
        raise names.unusable(folder, error) from None


def claim(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Of two runs that want the same folder, one gets it."""
    check_claimable(folder, scenario, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite:
            # A run may be repeated in its own folder, from the inputs there.
            in_use = {path.resolve() for path in input_files(scenario).values()}
            inputs = (name for name in _own_files(folder) if name.startswith(f"{names.INPUTS}/"))
            remove(folder, [*(name for name in inputs if (folder / name).resolve() not in in_use), *_RESULTS])
            remove(folder, _of_traffic(folder))
        (folder / names.TRAJECTORIES).touch(exist_ok=False)
    except FileExistsError:
        raise names.taken(folder) from None
    except OSError as error:
        raise names.unusable(folder, error) from None


def _own_files(folder: Path) -> set[str]:
    of_run = (
        {*_RECORDS, names.SUMMARY, *_own_summaries(folder), *saved_files(folder)}
        if holds_run(folder)
        else set()
    )
    # An older run has none of these, so the name alone proves nothing.
    knowledge = {name for name in names.KNOWLEDGE if head_of(folder / name).startswith(MARK)}
    return of_run | knowledge | own_report(folder) | _of_traffic(folder)


def _of_traffic(folder: Path) -> set[str]:
    is_own = head_of(folder / names.TRAFFIC).startswith(TRAFFIC_HEADER)
    return kept_outputs(folder) | ({names.TRAFFIC} if is_own else set())


def _own_summaries(folder: Path) -> list[str]:
    heads = {name: head_of(folder / name) for name in (names.SUMMARY, names.CHECKPOINT)}
    marks = b'"format"', b'"status"', b'"versions"', b'"platoonlab"'
    return [name for name, head in heads.items() if all(mark in head for mark in marks)]
