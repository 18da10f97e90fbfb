"""`platoonlab plot`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from platoonbase.errors import InputError
from platoonbase.inputs.printable import printable


def plot(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a study, a run or a comparison.")],
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME]...", help="A study's measures, or a run's figures; by default the usual ones."
        ),
    ] = None,
    against: Annotated[
        str | None,
        Option("--against", metavar="X", help="A varied key, or a measure such as delivery or pcm_age."),
    ] = None,
    difference: Annotated[
        tuple[str, str] | None,
        Option("--difference", metavar="A B", help="A minus B, seed by seed: two values of a varied key."),
    ] = None,
    of: Annotated[
        str | None, Option("--of", metavar="KEY", help="The key of --difference, if several have its values.")
    ] = None,
    only: Annotated[
        list[str] | None,
        Option("--only", metavar="KEY=VALUE", help="Hold a varied key at one value. May be repeated."),
    ] = None,
    heat: Annotated[
        str | None, Option("--heat", metavar="KEY", help="A heat map, with this varied key up the side.")
    ] = None,
    width_in: Annotated[
        float | None, Option("--width", metavar="INCHES", help="Of each figure; by default 3.4, a column.")
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Where the files go; by default DIR/figures.")
    ] = None,
    lists: Annotated[bool, Option("--list", help="Show what can be named, and draw nothing.")] = False,
) -> None:
    """Save figures for a paper, as PDF and PNG with their data as CSV. Nothing is run again."""
    from platoonlab.report.figures.column import COLUMN_IN
    from platoonlab.report.figures.folders import choices, write_figures
    from platoonlab.report.figures.request import Request

    if lists:
        for heading, meanings in choices(folder).items():
            typer.echo(f"{heading}:{'' if meanings else ' none'}")
            for name, meaning in meanings.items():
                typer.echo(printable(f"  {name:{max(map(len, meanings))}}  {meaning}"))
        return
    request = Request(
        names=tuple(names or ()),
        against=against,
        heat=heat,
        difference=difference,
        of=of,
        only=_held(only or []),
        width_in=COLUMN_IN if width_in is None else width_in,
    )
    for saved in write_figures(folder, request, out):
        typer.echo(printable(f"{saved.pdf}  (and .png, .csv)"))


def _held(assignments: list[str]) -> dict[str, str]:
    held: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--only {assignment}: has no value. Write KEY=VALUE, such as fleet.radar=true.")
        if held.setdefault(key.strip(), value) != value:
            raise InputError(f"--only holds {key} at two values. Give one, or drop the key to see all.")
    return held
