"""`platoonlab check`."""

import typer

from platoonlab.commands import options


def check(
    scenario: options.ScenarioName = "ring",
    strategy: options.Strategy = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
) -> None:
    """Check a scenario, and load and try each of its plug-ins, without driving it."""
    from orchestrator.planning.plan import plan_run
    from orchestrator.scenario.plugins import used_plugins
    from platoonbase.inputs.printable import printable
    from platoonlab.terminal.table import print_warnings

    plan = plan_run(options.chosen_scenario(scenario, strategy, loss, seed, assignments), scenario)
    print_warnings(plan.scenario.strategy, plan.warnings)
    plugins = used_plugins(plan.scenario)
    for plugin in plugins:
        typer.echo(printable(f"{plugin.key}: {plugin.settings.source} loads and answers."))
    typer.echo(printable(f"{scenario} is ready to run{'' if plugins else ', and uses no plug-in'}."))
