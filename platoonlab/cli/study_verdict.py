"""Prints the main results of a study in the terminal."""

from pathlib import Path

from rich.console import Console
from rich.text import Text

from platoonbase.text import printable
from platoonlab.cli.terminal import print_text_table
from platoonlab.report.study_tables import breaking_tables, brief_table, fastsim_table, limit_tables
from platoonlab.study.estimates import read_study
from platoonlab.study.limits import limits_of
from platoonlab.study.warnings import study_warnings

_MOST_ROWS = 24


def print_verdict(folder: Path) -> bool:
    """Print the means, the limits, what breaks first and the warnings. Return False if every run failed."""
    _, design, results, rows, points = read_study(folder)
    console, aside = Console(), Console(stderr=True, soft_wrap=True)
    breaking = breaking_tables(design, points)
    numeric = [breaking[axis.key] for axis in design.axes if axis.is_numeric and axis.key in breaking]
    by_fastsim = [fastsim_table(points)] if design.energy else []
    has_limit = any(limit.failing or limit.criterion != "unsafe" for limit in limits_of(design, points))
    limits = limit_tables(design, points).values() if has_limit else ()
    tables = [brief_table(points), *by_fastsim, *limits, *(numeric or breaking.values())]
    for table in (table for table in tables if len(table.rows) <= _MOST_ROWS):
        print_text_table(table)
    if any(len(table.rows) > _MOST_ROWS for table in tables):
        console.out(f"Tables of more than {_MOST_ROWS} rows are in the report.", highlight=False)
    if unsafe := sum(point.unsafe for point in points):
        console.out(f"{unsafe} of {len(rows)} runs were unsafe.", style="bold red", highlight=False)
    if errors := [result["error"] for result in results.values() if result["status"] == "failed"]:
        line = f"{len(errors)} of {len(results)} runs failed. The first: {errors[0]}"
        console.out(printable(line), highlight=False)
    for warning in study_warnings(design, results, points):
        aside.print(Text.assemble(("Warning: ", "yellow"), printable(warning)))
    return any(row["status"] != "failed" for row in rows)
