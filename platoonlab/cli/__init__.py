"""The `platoonlab` command."""

import importlib.util
import logging
import os
import sys
from typing import Annotated

import typer

from orchestrator.operating_system import require_posix
from platoonbase.errors import InputError, RunError
from platoonbase.garbage import collect_seldom
from platoonbase.text import printable
from platoonbase.version import VERSION, code_digest
from platoonlab.cli.decode import decode
from platoonlab.cli.inject import inject
from platoonlab.cli.many_runs import falsify, paper, study
from platoonlab.cli.node import compose, node
from platoonlab.cli.results import energy, explain, plot, report
from platoonlab.cli.run import check, compare, run

EXIT_BROKEN = 1
EXIT_BAD_INPUT = 2
_NEED_POSIX = ("run", "compare", "study", "falsify", "paper", "node")

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
_DRIVING = run, check, compare, study, falsify, paper
for _command in (*_DRIVING, explain, inject, decode, report, plot, energy, compose, node):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        is_compiled = importlib.util.find_spec("platoonbase.tick__mypyc") is not None
        typer.echo(f"platoonlab {VERSION}, code {code_digest()}" + " (compiled)" * is_compiled)
        raise typer.Exit


@app.callback()
def _platoonlab(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """A distributed V2X emulator for urban platooning."""
    if context.invoked_subcommand in _NEED_POSIX:
        require_posix(f"`platoonlab {context.invoked_subcommand}`")


def _name_plugins() -> None:
    """Have the loader say which of the user's files it is about to run."""
    logging.getLogger("platoonbase.plugins.loader").setLevel(logging.INFO)
    logging.getLogger("platoonbase.plugins.loader").addHandler(logging.StreamHandler())


def main() -> None:
    # Our matrices are tiny and our processes many: idle BLAS threads only cost memory and time.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    collect_seldom()
    _name_plugins()
    try:
        app(prog_name="platoonlab")
    except (InputError, RunError) as error:
        typer.echo(printable(f"Error: {error}"), err=True)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_BROKEN)
