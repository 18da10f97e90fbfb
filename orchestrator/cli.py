"""Where a `platoonlab` command that the first release installed looks for its code."""

from platoonlab.cli import main

__all__ = ["main"]
