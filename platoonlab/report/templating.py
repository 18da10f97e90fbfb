"""Fills in a page's template, and writes it as its folder's report.html."""

from pathlib import Path
from typing import Any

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


def write_page(folder: Path, template: str, **content: Any) -> Path:
    html = _TEMPLATES.get_template(template).render(version=VERSION, **content)
    write_derived(folder, REPORT, html.encode(errors="replace"))
    return folder / REPORT
