"""Loading a configuration into SUMO, for a run or for a look at its network."""

import contextlib
import functools
from collections.abc import Collection, Iterator
from pathlib import Path

from orchestrator.sumo_client.configuration import read_configuration
from orchestrator.sumo_client.contents import Contents
from orchestrator.sumo_client.extra import require_sumo
from orchestrator.sumo_client.process import SumoError, SumoProcess
from orchestrator.sumo_client.records import Load, StopLine, Survey
from platoonbase.errors import InputError, RunError
from platoonbase.inputs.content import Content, content_of

_ANY_STEP_S = 0.1


@contextlib.contextmanager
def blamed_on(config: Path) -> Iterator[None]:
    """What breaks before the run has begun is bad input."""
    try:
        yield
    except SumoError as error:
        raise InputError(
            f"world.config: SUMO refuses {config}: {error.reason} Mend that; `sumo -c` shows it too."
        ) from None
    except RunError as error:
        raise InputError(f"world.config: while {config} was loaded, {error}") from None


def surveyed(config: Path, edges: tuple[str, ...], lane: int | None, timeout_s: float) -> Survey:
    require_sumo()
    try:
        files = read_configuration(config).files.values()
    except InputError as error:
        raise InputError(f"world.config: {error}") from None
    return _surveyed(tuple(map(content_of, (config, *files))), edges, lane, timeout_s)


@functools.lru_cache(maxsize=16)
def _surveyed(
    files: tuple[Content, ...], edges: tuple[str, ...], lane: int | None, timeout_s: float
) -> Survey:
    config = files[0].path
    configuration = read_configuration(config)
    with blamed_on(config), contextlib.closing(SumoProcess(timeout_s)) as sumo:
        arguments = sumo.workshop.arguments(configuration, _ANY_STEP_S, seed=0, scale=1.0)
        survey = sumo.ask(Load(arguments, list(edges), lane, closed=False), Survey)
    return survey._replace(
        lines=[_with_rules(line, configuration.contents.values()) for line in survey.lines]
    )


def _with_rules(line: StopLine, contents: Collection[Contents]) -> StopLine:
    """Add what only the files tell of a signal: which phases can overrun, and when its program changes."""
    timed = {phase for found in contents for phase in found.timed_phases}
    targets = {phase for found in contents for phase in found.target_phases}
    programs = []
    for program in line.programs:
        stages = [
            stage._replace(may_overrun=True)
            if (line.signal, program.name, number) in timed
            or (line.signal, program.name, stage.following) in targets
            else stage
            for number, stage in enumerate(program.stages)
        ]
        programs.append(program._replace(stages=stages))
    timetables = {waut: switches for found in contents for waut, switches in found.switches.items()}
    switches = [
        switch._replace(is_gradual=is_gradual)
        for found in contents
        for waut, signal, is_gradual in found.waut_signals
        if signal == line.signal
        for switch in timetables.get(waut, ())
    ]
    return line._replace(programs=programs, switches=switches)
