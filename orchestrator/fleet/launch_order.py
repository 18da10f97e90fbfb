"""What the orchestrator sends its launcher: an order, then names of nodes to kill, then DONE.

The launcher answers with the name of the first node that exits.
"""

from typing import NamedTuple

DONE = "done"


class LaunchOrder(NamedTuple):
    port: int
    names: list[str]
    sample_setup_json: str
    """A vehicle's setup, by which the launcher loads what the vehicles will need."""
    permissions: dict[str, list[str]]
    """For a node, by its name: what it would be given as --controller."""
    folder: str | None
