"""A user's own measures: functions of a whole run, whose values become scores like ours."""

import contextlib
import copy
import math
import numbers
import reprlib
from collections.abc import Iterator

import numpy as np

from orchestrator.history import History
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import MEASURES
from orchestrator.scores import SCORES
from platoonbase.errors import InputError
from platoonbase.plugins.deadline import Deadline, start_deadline_s
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.text import printable

_TAKEN = (*SCORES, "status", "error", "unmeasured", "at_leader_finish", "others_distance_m")
"""The names beside which a measure stands, in the summary and among a run's scores."""


def load_measure(name: str, scenario: Scenario) -> Plugin:
    """Load a measure's function, and check its arguments. It is not tried, since it needs a whole run."""
    key = f"{MEASURES}.{name}"
    if name in _TAKEN:
        raise InputError(f"{key}: a run has a {name} already. Give your measure another name.")
    point = ExtensionPoint(key, "", "measure", name, "trajectories, events")
    return Plugin(point, scenario.scoring.measures[name])


class OwnMeasures:
    """The measures of one run."""

    def __init__(self, scenario: Scenario, history: History) -> None:
        self._history = history
        # A measure reads a whole run, so it gets more time than the answer to one tick.
        self._deadline = Deadline(start_deadline_s(scenario.nodes.deadline_s))
        with contextlib.closing(self._deadline), self._deadline.for_new_plugins():
            self._plugins = {name: load_measure(name, scenario) for name in scenario.scoring.measures}

    def values(self, t_s: float) -> Iterator[tuple[str, float | None]]:
        """Yield each measure's name and value. Raises RunError if one fails, hangs or gives no number."""
        run = self._history.trajectories(), self._history.events()
        with contextlib.closing(self._deadline):
            for name, plugin in self._plugins.items():
                yield name, _value(plugin, copy.deepcopy(run), t_s)  # a measure may change what it is given


def _value(plugin: Plugin, arguments: tuple[object, ...], t_s: float) -> float | None:
    answer = plugin.ask(t_s, lambda: plugin.instance(*arguments))
    if isinstance(answer, np.generic | np.ndarray) and answer.ndim == 0:
        answer = answer.item()
    if answer is None:
        return None
    with contextlib.suppress(OverflowError):
        if isinstance(answer, numbers.Real):
            value = int(answer) if isinstance(answer, numbers.Integral) else float(answer)
            return value if math.isfinite(value) else None
    raise plugin.blame(t_s, f"returned {printable(reprlib.repr(answer))}", ". Return one number, or None.")
