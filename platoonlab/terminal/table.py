"""The short table after a run or a comparison, and the warnings that go with it."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.scoring.headlines import Harm, headline_rows, time_limit_name, unsafe_notices
from platoonbase.inputs.printable import printable


def print_warnings(strategy: str, warnings: Sequence[str]) -> None:
    console = Console(stderr=True, soft_wrap=True)
    for warning in warnings:
        console.print(Text.assemble((f"Warning ({strategy}): ", "yellow"), warning))


def styled(cell: str) -> Text:
    return Text(printable(cell), "bold red" if isinstance(cell, Harm) else "")


def print_table(summaries: Sequence[Mapping[str, Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(Text(f"{summaries[0]['name']}, seed {summaries[0]['seed']}"))
    for summary in summaries:
        table.add_column(summary["strategy"], justify="right")
    for row in headline_rows(summaries):
        table.add_row(*map(styled, row))
    console = Console()
    console.print(table)
    for summary in summaries:
        for notice in unsafe_notices(summary):
            console.print(styled(Harm(f"{summary['strategy']}: {notice}")), soft_wrap=True)
        if summary["status"] == "timeout":
            console.print(
                f"{summary['strategy']}: {summary['fleet']['finished']} of {len(summary['vehicles'])} cars "
                f"finished within {time_limit_name(summary)}, "
                "so its fuel covers less than the whole distance.",
                highlight=False,
            )
