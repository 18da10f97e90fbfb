"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from agents.strategy_table import STRATEGIES

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, a run folder, or the name of a ready scenario.")
]
StrategyOption = Annotated[
    str | None, Option("--strategy", metavar="S", help=f"One of {', '.join(STRATEGIES)}. Yours is custom.")
]
Loss = Annotated[str | None, Option("--loss", metavar="P", help="Share of frames lost, as 0.3 or 30%.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Seed of every random stream.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change any scenario key. May be repeated.")
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Where results go; by default under runs/.")]
Force = Annotated[bool, Option("--force", help="Replace the results in --out, if they are unchanged.")]
InProcess = Annotated[bool, Option("--in-process", help="No processes or sockets; the same results, sooner.")]


def chosen_scenario(
    name: str,
    strategy: str | None,
    loss: str | None,
    seed: int | None,
    assignments: list[str] | None,
    names_outside_files: bool = True,
) -> "Scenario":
    from orchestrator.record.scenario_copy import name_outside_inputs
    from orchestrator.scenario.loading import load_scenario, parse_assignments

    flags = {"strategy": strategy, "channel.loss": loss, "seed": seed}
    given = {key: value for key, value in flags.items() if value is not None}
    scenario = load_scenario(name, parse_assignments(assignments or ()) | given)
    if names_outside_files:
        name_outside_inputs([scenario], name)
    return scenario
