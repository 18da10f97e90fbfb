"""`platoonlab run`."""

import contextlib
from typing import Annotated

from typer import Option

from platoonlab.commands import options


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
    waits_for_browser: Annotated[
        bool, Option("--wait-for-browser", help="As --live, and start when the dashboard is opened.")
    ] = False,
) -> None:
    """Drive a scenario, score it, and write a run folder with a report."""
    from orchestrator.planning.plan import plan_run
    from orchestrator.runner import Destination, choose_fleet
    from platoonlab.terminal.running import conclude, run_in_terminal

    plan = plan_run(options.chosen_scenario(scenario, strategy, loss, seed, assignments), scenario)
    with contextlib.ExitStack() as stack:
        dashboard = None
        if live or waits_for_browser:
            from platoonlab.dashboard.serving import serve_live

            dashboard = stack.enter_context(serve_live(plan, port=port, waits_for_browser=waits_for_browser))
        watchers = [dashboard] if dashboard else []
        outcome = run_in_terminal(
            plan, Destination(out, force, hold=stack), choose_fleet(in_process), watchers
        )
        if dashboard:
            dashboard.folder = outcome.folder
        conclude(outcome)
