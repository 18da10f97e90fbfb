"""The commands that drive a scenario here: `run`, `check` and `compare`."""

import contextlib
from dataclasses import replace
from typing import Annotated

import typer
from typer import Option

from platoonlab.cli import options
from platoonlab.cli.options import flag


def run(
    scenario: options.ScenarioName = "ring",
    strategy: options.StrategyOption = None,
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
    bridges: options.Bridges = None,
) -> None:
    """Drive a scenario, score it, and write a run folder with a report."""
    from orchestrator.runner import Destination, choose_fleet
    from platoonlab.cli.terminal import conclude, plan_bridged, run_in_terminal

    chosen = options.chosen_scenario(scenario, strategy, loss, seed, assignments)
    with contextlib.ExitStack() as stack:
        plan, bridge = plan_bridged(chosen, scenario, bridges or (), stack)
        destination, make_fleet = Destination(out, force, hold=stack), choose_fleet(in_process)
        if live or waits_for_browser:
            from platoonlab.dashboard.server import serve_live

            serving = serve_live(
                plan, port=port, waits_for_browser=waits_for_browser, is_bridged=bool(bridge)
            )
            dashboard = stack.enter_context(serving)
            outcome = run_in_terminal(plan, destination, make_fleet, dashboard.drive, bridge)
            dashboard.folder = outcome.folder
        else:
            outcome = run_in_terminal(plan, destination, make_fleet, bridge=bridge)
        conclude(outcome)


def check(
    scenario: options.ScenarioName = "ring",
    strategy: options.StrategyOption = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
) -> None:
    """Check a scenario, and load and try each of its plug-ins, without driving it."""
    from orchestrator.node_names import ORCHESTRATOR
    from orchestrator.planning import plan_run
    from orchestrator.scenario.plugins import used_plugins
    from platoonbase.text import printable
    from platoonlab.cli.terminal import print_warnings

    plan = plan_run(
        options.chosen_scenario(scenario, strategy, loss, seed, assignments), scenario, tries_programs=True
    )
    print_warnings(plan.scenario.strategy, plan.warnings)
    plugins = used_plugins(plan.scenario)
    for plugin in plugins:
        is_tried = plugin.node != ORCHESTRATOR  # a measure needs a whole run
        typer.echo(printable(f"{plugin.key}: {plugin.settings.source} loads{' and answers' * is_tried}."))
    typer.echo(printable(f"{scenario} is ready to run{'' if plugins else ', and uses no plug-in'}."))


def compare(
    scenario: options.ScenarioName = "ring",
    strategies: Annotated[
        list[str] | None, flag("--strategy", "S", "Only this strategy and the baseline. May be repeated.")
    ] = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    force: options.Force = False,
    in_process: options.InProcess = False,
) -> None:
    """Drive one scenario with every strategy, yours too: a run folder each, one table and one report."""
    from agents.strategy_table import BASELINE, STRATEGIES
    from orchestrator.planning import plan_run
    from orchestrator.record.folder import CHECKPOINT, FIGURES, REPORT, SUMMARY, check_free, new_folder
    from orchestrator.record.manifest import COMPARISON, OutputFolder
    from orchestrator.record.reading import compared_folders
    from orchestrator.record.scenario_copy import name_outside_inputs
    from orchestrator.runner import Destination, check_destination, choose_fleet
    from orchestrator.scenario.loading import with_overrides
    from orchestrator.warnings import of_compared_runs
    from platoonbase.errors import InputError
    from platoonlab.cli.terminal import exit_unless_scored, print_table, run_in_terminal
    from platoonlab.report.pages import write_comparison_report
    from platoonlab.report.run_page import write_run_report

    # Loaded once, since the file may be a pipe.
    chosen = options.chosen_scenario(scenario, None, loss, seed, assignments, names_outside_files=False)
    is_named = {
        "custom": chosen.custom.source,
        "external": chosen.external.command.words or chosen.external.listen,
    }
    names = (
        BASELINE,
        *(strategies or (name for name in STRATEGIES if name == chosen.strategy or is_named.get(name, True))),
    )
    scenarios = [with_overrides(chosen, {"strategy": name}) for name in names]
    name_outside_inputs(scenarios, scenario)
    plans = {each.strategy: plan_run(each, scenario) for each in scenarios}
    warnings = of_compared_runs({name: plan.warnings for name, plan in plans.items()})
    plans = {name: replace(plan, warnings=warnings[name]) for name, plan in plans.items()}
    folder = out or new_folder(f"{chosen.name}-compare")
    comparison = OutputFolder(folder, COMPARISON)
    destinations = {name: Destination(folder / name, force, is_inner=True) for name in plans}

    def check() -> None:
        if force and any((folder / name).exists() for name in (SUMMARY, CHECKPOINT)):
            raise InputError(f"{out}: holds a single run, whose report would be lost. Choose another --out.")
        check_free(comparison, {REPORT: None}, force)
        if stale := [run.name for run in compared_folders(folder) if run.name not in plans]:
            raise InputError(
                f"{out}: holds an earlier run of {stale[0]}. Remove it, or choose another --out."
            )
        for name, plan in plans.items():
            check_destination(plan, destinations[name])

    outcomes = []
    with comparison.locked(check), contextlib.ExitStack() as hold:
        comparison.replace({REPORT: None})
        for name, plan in plans.items():
            destination = destinations[name]._replace(hold=hold)
            outcomes.append(run_in_terminal(plan, destination, choose_fleet(in_process)))
            write_run_report(folder / name)
            if outcomes[-1].summary["status"] == "interrupted":
                break
        print_table([outcome.summary for outcome in outcomes])
        report = write_comparison_report(folder, [folder / each.summary["strategy"] for each in outcomes])
    if (folder / FIGURES).is_dir():
        typer.echo(f"Figures: {folder / FIGURES}")
    typer.echo(f"Report: {report}")
    for outcome in reversed(outcomes):
        exit_unless_scored(outcome)
