"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from agents.strategy_table import STRATEGIES

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario


def flag(name: str, metavar: str, says: str, **limits: Any) -> Any:
    """Declare an option that takes a value."""
    return Option(name, metavar=metavar, help=says, **limits)


ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, a run folder, or the name of a ready scenario.")
]
StrategyOption = Annotated[
    str | None, flag("--strategy", "S", f"One of {', '.join(STRATEGIES)}. Yours is custom.")
]
Loss = Annotated[str | None, flag("--loss", "P", "Share of frames lost, as 0.3 or 30%.")]
Seed = Annotated[int | None, flag("--seed", "N", "Seed of every random stream.")]
Assignments = Annotated[
    list[str] | None, flag("--set", "KEY=VALUE", "Change any scenario key. May be repeated.")
]
Out = Annotated[Path | None, flag("--out", "DIR", "Where results go; by default under runs/.")]
Force = Annotated[bool, Option("--force", help="Replace the results in --out, if they are unchanged.")]
InProcess = Annotated[bool, Option("--in-process", help="No processes or sockets; the same results, sooner.")]
Bridges = Annotated[
    list[str] | None,
    flag(
        "--bridge",
        "URL",
        "Listen for other V2X stacks at tcp://HOST:PORT, udp://HOST:PORT or eth://INTERFACE, "
        "and keep real time. May be repeated.",
    ),
]
Jobs = Annotated[int | None, flag("--jobs", "N", "Runs at once; by default one a core.", min=1, max=1024)]
Scheduler = Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")]
Wait = Annotated[
    float | None, flag("--wait", "SECONDS", "How long the scheduler may have no worker: 60, or inf.")
]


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
