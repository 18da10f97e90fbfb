"""`platoonlab compare`."""

import contextlib
from dataclasses import replace
from typing import Annotated

import typer

from platoonlab.commands import options


def compare(
    scenario: options.ScenarioName = "ring",
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="S", help="Only this strategy and the baseline. May be repeated."),
    ] = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    force: options.Force = False,
    in_process: options.InProcess = False,
) -> None:
    """Drive one scenario with every strategy, yours too: a run folder each, one table and one report."""
    from agents.settings.driving import OUR_STRATEGIES
    from orchestrator.planning.plan import plan_run
    from orchestrator.planning.unused_settings import is_for_one_of
    from orchestrator.record.comparison import compared_folders
    from orchestrator.record.folder import CHECKPOINT, REPORT, SUMMARY, check_free, new_folder
    from orchestrator.record.manifest import COMPARISON, OutputFolder
    from orchestrator.record.scenario_copy import name_outside_inputs
    from orchestrator.runner import Destination, check_destination, choose_fleet
    from orchestrator.scenario.loading import with_overrides
    from platoonbase.errors import InputError
    from platoonlab.report.comparison_page import write_comparison_report
    from platoonlab.report.run_page import write_run_report
    from platoonlab.study.folder import FIGURES
    from platoonlab.terminal.running import exit_unless_scored, run_in_terminal
    from platoonlab.terminal.table import print_table

    # Loaded once, since the file may be a pipe.
    chosen = options.chosen_scenario(scenario, None, loss, seed, assignments, names_outside_files=False)
    has_own = chosen.strategy == "custom" or chosen.custom.source is not None
    names = ("baseline", *(strategies or (*OUR_STRATEGIES, *["custom"] * has_own)))
    scenarios = [with_overrides(chosen, {"strategy": name}) for name in names]
    name_outside_inputs(scenarios, scenario)
    plans = {each.strategy: plan_run(each, scenario) for each in scenarios}
    for name, plan in plans.items():
        plans[name] = replace(
            plan, warnings=tuple(text for text in plan.warnings if not is_for_one_of(text, plans))
        )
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
