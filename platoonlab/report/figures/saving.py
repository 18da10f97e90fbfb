"""Saves figures as files: a PDF, a PNG and the data of each. No file of the user's is overwritten."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from pydantic import ValidationError

from orchestrator.record.manifest import OutputFolder
from platoonbase.errors import InputError
from platoonlab.report.drawing import Plot, image_bytes
from platoonlab.report.figures.column import COLUMN_IN, column_style, fit_column
from platoonlab.report.figures.request import PlotRequest
from platoonlab.study.results import csv_bytes

_KINDS = ("pdf", "png", "csv")


@dataclass(frozen=True)
class SavedFigure:
    """A figure and its three files. A notebook shows it as an image."""

    pdf: Path
    png: Path
    csv: Path
    rows: Sequence[Mapping[str, Any]] = field(repr=False)
    """As in the CSV, ready for `pandas.DataFrame`."""
    figure: Figure = field(repr=False)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png.read_bytes(), {"width": round(150 * self.figure.get_figwidth())}


def save_plots(
    plots: Sequence[Plot], folder: OutputFolder, request: PlotRequest, kept_current: bool
) -> list[SavedFigure]:
    """Save plots, or none if a file of the user's is in the way of any.

    If they are to be `kept_current`, the request is recorded, so that `renew_plots` draws them again.
    """
    rendered = [_render(plot, request.width_in) for plot in plots]
    contents = {name: content for _, _, files in rendered for name, content in files.items()}
    with folder.locked(lambda: folder.check_writable(contents), waits=True):
        folder.write(contents, _recorded(request) if kept_current else None)
    saved = []
    for figure, rows, files in rendered:
        pdf, png, csv = (folder.path / name for name in files)
        saved.append(SavedFigure(pdf, png, csv, rows, figure))
    return saved


def renew_plots(
    folder: OutputFolder,
    usual: Sequence[Plot],
    plots_for: Callable[[PlotRequest], Sequence[Plot]],
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = {},
) -> tuple[dict[str, bytes], list[str]]:
    """Save the `usual` plots, and draw again what was asked for, so that no figure outlives its results.

    Return every file's content, and the names of those not saved because a file of the user's is there.
    """
    wanted = {plot.name: (plot, PlotRequest()) for plot in usual}
    earlier = folder.requests()
    for recorded in {repr(each): each for each in earlier.values()}.values():
        # What was asked of other results may mean nothing for these.
        with contextlib.suppress(InputError, ValidationError):
            request = PlotRequest.model_validate(recorded)
            for plot in plots_for(request):
                if recorded in map(earlier.get, _file_names(plot)):
                    wanted[plot.name] = plot, request
    groups = [(_render(plot, request.width_in)[2], request) for plot, request in wanted.values()]
    groups += [({name: csv_bytes(rows)}, PlotRequest()) for name, rows in tables.items() if rows]
    contents = {name: content for files, _ in groups for name, content in files.items()}
    unsaved = [name for name, content in contents.items() if folder.obstacle(name, content)]
    if earlier or len(unsaved) < len(contents):
        with folder.locked(waits=True):
            for files, request in groups:
                folder.write({name: files[name] for name in files if name not in unsaved}, _recorded(request))
            folder.remove(earlier.keys() - contents.keys())
    return contents, unsaved


def _render(plot: Plot, width_in: float) -> tuple[Figure, Sequence[Mapping[str, Any]], dict[str, bytes]]:
    with column_style():
        figure = plot.draw()
        fit_column(figure, width_in, plot.height_in * max(1, width_in / COLUMN_IN) ** 0.3)
        images = [image_bytes(figure, kind) for kind in _KINDS[:2]]
    rows = plot.rows()
    return figure, rows, dict(zip(_file_names(plot), [*images, csv_bytes(rows)], strict=True))


def _file_names(plot: Plot) -> list[str]:
    return [f"{plot.name}.{kind}" for kind in _KINDS]


def _recorded(request: PlotRequest) -> dict[str, Any]:
    return request.model_dump(mode="json", exclude_defaults=True)
