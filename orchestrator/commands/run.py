"""`platoonlab run`."""

import contextlib
from typing import Annotated

from typer import Option

from orchestrator.commands import options


def run(
    scenario: options.ScenarioName = "ring",
    strategy: options.Strategy = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    force: options.Force = False,
    in_process: options.InProcess = False,
    live: Annotated[
        bool, Option("--live", help="Pace the run to real time and serve the dashboard.")
    ] = False,
    port: Annotated[
        int | None, Option("--port", min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
    ] = None,
) -> None:
    """Drive a scenario, score it, and write a run folder with a report."""
    from orchestrator.plan import plan_run
    from orchestrator.runner import Destination, choose_fleet
    from orchestrator.terminal.conduct import conclude, conduct

    plan = plan_run(options.chosen_scenario(scenario, strategy, loss, seed, assignments), scenario)
    with contextlib.ExitStack() as stack:
        watchers = []
        if live:
            from orchestrator.live.serving import serve_live

            watchers.append(stack.enter_context(serve_live(plan, port=port)))
        outcome = conduct(plan, Destination(out, force), choose_fleet(in_process), watchers)
    conclude(outcome)
