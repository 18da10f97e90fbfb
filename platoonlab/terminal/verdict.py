"""What a finished study says in the terminal."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from platoonbase.inputs.printable import printable
from platoonlab.report import page
from platoonlab.report.study_tables import breaking_tables, brief_table, fastsim_table
from platoonlab.study.cautions import study_warnings
from platoonlab.study.estimates import estimate_points
from platoonlab.study.folder import read_design, read_scores
from platoonlab.study.results import result_rows

_MOST_ROWS = 24


def print_verdict(folder: Path) -> bool:
    """The means, what breaks first along the first varied key, and the warnings. False if all failed."""
    design, scores = read_design(folder), read_scores(folder)
    rows = result_rows(design, scores)
    points = estimate_points(design, rows)
    console, aside = Console(), Console(stderr=True, soft_wrap=True)
    first_breaking = next(iter(breaking_tables(design, points).values()), None)
    for table in (brief_table(points), fastsim_table(points) if design.energy else None, first_breaking):
        if table and len(table.rows) <= _MOST_ROWS:
            console.print(_drawn(table))
    if errors := [score["error"] for score in scores.values() if score["status"] == "failed"]:
        line = f"{len(errors)} of {len(scores)} runs failed. The first: {errors[0]}"
        console.out(printable(line), highlight=False)
    for warning in study_warnings(design, scores, points):
        aside.print(Text.assemble(("Warning: ", "yellow"), printable(warning)))
    return any(row["status"] != "failed" for row in rows)


def _drawn(content: page.Table) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for column, heading in enumerate(content.header):
        if column < content.text_columns:
            table.add_column(Text(printable(heading)), overflow="fold")
        else:
            table.add_column(Text(heading.replace(" ", "\n")), justify="right", no_wrap=True)
    for row in content.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
