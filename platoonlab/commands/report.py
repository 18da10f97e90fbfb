"""`platoonlab report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, a comparison or a study.")
    ],
) -> None:
    """Draw a folder's report.html again, also for a run or a study that was cut short."""
    from platoonlab.report.any_folder import write_report

    typer.echo(f"Report: {write_report(folder)}")
