"""What a finished study says in the terminal."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.report.study_tables import breaking_tables
from orchestrator.study.estimates import estimate_points
from orchestrator.study.folder import read_design, read_scores
from orchestrator.study.results import result_rows

_MOST_ROWS = 24


def print_verdict(folder: Path) -> bool:
    """What breaks first along the first varied key. Returns whether any run was scored."""
    design, scores = read_design(folder), read_scores(folder)
    rows = result_rows(design, scores)
    console = Console()
    found = next(iter(breaking_tables(design, estimate_points(design, rows)).values()), None)
    if found and len(found.rows) <= _MOST_ROWS:
        table = Table(box=box.SIMPLE_HEAD)
        for heading in found.header:
            table.add_column(Text(heading), overflow="fold")
        for row in found.rows:
            table.add_row(*map(Text, row))
        console.print(table)
    if errors := [score["error"] for score in scores.values() if score["status"] == "failed"]:
        console.out(f"{len(errors)} of {len(scores)} runs failed. The first: {errors[0]}", highlight=False)
    return any(row["status"] != "failed" for row in rows)
