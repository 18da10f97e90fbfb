"""`platoonlab.Simulation`: a run that a script steps, disturbs and forks."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from agents.answers import AnswerCheck
from orchestrator import simulation
from orchestrator.fleet.in_process import InProcessFleet
from orchestrator.fleet.interface import Command
from orchestrator.planning import plan_run
from orchestrator.scenario.model import Scenario
from orchestrator.snapshot import Snapshot
from platoonbase.errors import InputError, RunError, naming
from platoonlab.api import load_scenario


class Simulation(simulation.Simulation):
    """A run in this process that is stepped tick by tick, and writes nothing.

    It closes itself when it is done, so a fork that is stepped to its end needs no `with` block.
    """

    def __init__(
        self, scenario: str | Path | Scenario = "ring", overrides: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(plan_run(load_scenario(scenario, overrides)), InProcessFleet)
        self._past = self.keep_history()
        try:
            self.start()
        except BaseException:
            self.close()
            raise

    def step(self, commands: Mapping[int, Command] | None = None, wants_channel: bool = False) -> Snapshot:
        """Drive one tick, and return what happened in it. Raises RunError if the run breaks.

        `commands` has an acceleration or a `Decision` for chosen cars, in place of their strategy's.
        """
        checked = self._checked({} if commands is None else commands)
        try:
            snapshot = super().step(checked, wants_channel)
        finally:
            if self.done:
                self.close()
        if error := self._ending.error:
            raise RunError(error)
        return snapshot

    def trajectories(self) -> dict[str, NDArray[Any]]:
        """Return the columns of trajectories.csv for the ticks so far."""
        return self._past.trajectories()

    def events(self) -> list[dict[str, Any]]:
        """Return the lines of events.jsonl so far."""
        return self._past.events()

    def _checked(self, commands: Mapping[int, Command]) -> dict[int, Command]:
        """Check all commands before the tick begins, so that a wrong one leaves the run as it was."""
        size = self.plan.scenario.fleet.size
        if not isinstance(commands, Mapping):
            raise InputError("step() takes commands by the numbers of the cars, such as {3: -1.0}.")
        checked: dict[int, Command] = {}
        for car, command in commands.items():
            if not isinstance(car, Integral) or isinstance(car, bool) or not 0 <= car < size:
                raise InputError(f"step(): there is no car {car!r:.40}. Use numbers from 0 to {size - 1}.")
            with naming(f"step(), for car {car}"):
                checked[int(car)] = AnswerCheck(int(car), size).command(command)
        return checked
