"""Renders a template to report.html, which is one file and needs no network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from orchestrator.record.folder import REPORT
from orchestrator.record.manifest import write_derived
from platoonbase.version import VERSION

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""
    note: str = ""
    """Shown below the table."""


def number(value: float | None, spec: str) -> str:
    """Format a number for a table, with a dash for None."""
    return "–" if value is None else format(value, f"z{spec}")


def write_page(folder: Path, template: str, **content: Any) -> Path:
    html = _TEMPLATES.get_template(template).render(version=VERSION, **content)
    write_derived(folder, REPORT, html.encode(errors="replace"))
    return folder / REPORT
