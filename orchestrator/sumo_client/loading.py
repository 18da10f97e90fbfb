"""Loading a configuration into SUMO, for a run or for a look at its network."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

from orchestrator.sumo_client.configuration import read_configuration
from orchestrator.sumo_client.extra import require_sumo
from orchestrator.sumo_client.process import SumoError, SumoProcess
from orchestrator.sumo_client.records import Load, Survey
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
    with blamed_on(config), contextlib.closing(SumoProcess(timeout_s)) as sumo:
        arguments = sumo.workshop.arguments(read_configuration(config), _ANY_STEP_S, seed=0, scale=1.0)
        return sumo.ask(Load(arguments, list(edges), lane, closed=False), Survey)
