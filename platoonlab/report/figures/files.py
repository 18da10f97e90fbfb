"""Saves the figures of a study, a run or a comparison as PDF, PNG and CSV, and tables likewise."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from pydantic import ValidationError

from orchestrator.record.folder import CHECKPOINT, FIGURES, SUMMARY
from orchestrator.record.manifest import OutputFolder
from orchestrator.record.reading import (
    RunRecord,
    check_same_scenario,
    compared_folders,
    no_results_error,
    read_run,
    reporting_damage,
)
from platoonbase.errors import InputError
from platoonlab.report.drawing import Diagram, Plot, timeline_of, with_unsafe_column
from platoonlab.report.figures.canvas import figure_of, image_bytes
from platoonlab.report.figures.column import COLUMN_IN, column_style, fit_column
from platoonlab.report.figures.paper_tables import PaperTable
from platoonlab.report.figures.request import (
    NARROWEST_IN,
    WIDEST_IN,
    PlotRequest,
    StudyNames,
    normalised,
    unknown_name_error,
)
from platoonlab.report.figures.study_plots import requested_plots
from platoonlab.report.radio import radio_plots
from platoonlab.report.run_charts import MOST_RUN_ROWS, comparison_plots, motion_plots
from platoonlab.study.axes import varied
from platoonlab.study.design import DESIGN, cell_text
from platoonlab.study.estimates import read_study
from platoonlab.study.results import csv_bytes

Printable = Plot[Diagram | Figure] | PaperTable
_KINDS = {Plot: ("pdf", "png", "csv"), PaperTable: ("tex", "md", "csv")}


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


@dataclass(frozen=True)
class SavedTable:
    """A table and its three files. A notebook shows it as a table."""

    tex: Path
    md: Path
    csv: Path
    rows: Sequence[Mapping[str, Any]] = field(repr=False)
    """As in the CSV."""

    def _repr_markdown_(self) -> str:
        return self.md.read_text(encoding="utf-8")


class Rendered(NamedTuple):
    files: dict[str, bytes]
    rows: Sequence[Mapping[str, Any]]
    figure: Figure | None = None

    def saved_in(self, folder: Path) -> SavedFigure | SavedTable:
        first, second, csv = (folder / name for name in self.files)
        if self.figure:
            return SavedFigure(first, second, csv, self.rows, self.figure)
        return SavedTable(first, second, csv, self.rows)


def write_figures(
    folder: Path, request: PlotRequest, out: Path | None = None
) -> list[SavedFigure | SavedTable]:
    """Save the figures that are asked for, or none if a file of the user's is in the way of any.

    In the results' own folder of figures the request is recorded, so that `renew_plots` draws them again.
    """
    if not NARROWEST_IN <= request.width_in <= WIDEST_IN:
        raise InputError(
            f"--width is {request.width_in:g}. Give inches, from {NARROWEST_IN} to {WIDEST_IN:g}."
        )
    with reporting_damage(folder):
        if not (plots := _plots_for(folder)(request)):
            raise InputError(
                f"{folder}: nothing in it changed or moved, so there is nothing to draw unasked. "
                "--list shows what can be named."
            )
        rendered = [render(plot, request.width_in) for plot in plots]
        contents = {name: content for each in rendered for name, content in each.files.items()}
        figures = OutputFolder(out, FIGURES) if out else figures_folder(folder)
        is_home = figures.path.resolve() == (folder / FIGURES).resolve()
        with figures.locked(lambda: figures.check_writable(contents), waits=True):
            figures.write(contents, _recorded(request) if is_home else None)
    return [each.saved_in(figures.path) for each in rendered]


def renew_figures(folder: Path) -> None:
    """Draw a run's or a comparison's saved figures again, from the results that are there now."""
    renew_plots(figures_folder(folder), [], _plots_for(folder))


def figures_folder(folder: Path) -> OutputFolder:
    """Open the folder of figures inside a folder of results."""
    return OutputFolder(folder / FIGURES, FIGURES, is_inner=True)


def choices(folder: Path) -> dict[str, dict[str, str]]:
    """List what `plot` can be asked for, with its meaning, under a heading for each kind."""
    with reporting_damage(folder):
        if not (folder / DESIGN).exists():
            return {"Figures": {plot.name: plot.title for plot in _plots_of_runs(folder)}}
        names = StudyNames(read_study(folder))
        return {
            "Measures": {
                each.key: each.label + (f"; {each.better} is better" if each.better else "")
                for each in names.measures
            },
            "Varied keys": {axis.key: ", ".join(map(cell_text, axis.values)) for axis in varied(names.axes)},
        }


def _plots_for(folder: Path) -> Callable[[PlotRequest], Sequence[Printable]]:
    if (folder / DESIGN).exists():
        return functools.partial(requested_plots, read_study(folder))
    return functools.partial(chosen_plots, folder, _plots_of_runs(folder))


def _plots_of_runs(folder: Path) -> list[Plot[Diagram]]:
    if (folder / SUMMARY).exists() or (folder / CHECKPOINT).exists():
        return run_plots(folder)
    if runs := compared_folders(folder):
        return comparison_plots(read_compared(folder, runs))
    raise no_results_error(folder)


def run_plots(folder: Path) -> list[Plot[Diagram]]:
    record = read_run(folder)
    cars = record.trajectories(MOST_RUN_ROWS)
    if len(cars.t_s) < 2:
        return []
    timeline = timeline_of(record, cars.t_s[-1])
    plots = [*motion_plots(record, cars, timeline), *radio_plots(record.summary["channel"], timeline)]
    return [with_unsafe_column(plot, record) for plot in plots]


def read_compared(folder: Path, runs: Sequence[Path]) -> dict[str, RunRecord]:
    records = {run.name: read_run(run) for run in runs}
    check_same_scenario(folder, records)
    return records


def chosen_plots(folder: Path, plots: Sequence[Plot[Diagram]], request: PlotRequest) -> list[Plot[Diagram]]:
    """Return the plots that a request names, or all if it names none."""
    for option in request.study_options():
        raise InputError(
            f"{folder}: is not a study, and --{option} needs one. Drop it, or name a study's folder."
        )
    by_name = {normalised(plot.name): plot for plot in plots}
    for name in (name for name in request.names if plots and normalised(name) not in by_name):
        raise unknown_name_error(str(folder), "figure", name, [plot.name for plot in plots])
    chosen = [
        plot for name, plot in by_name.items() if not request.names or name in map(normalised, request.names)
    ]
    if not request.labels:
        return chosen
    shown = dict.fromkeys(label for plot in chosen for label in _labels_in(plot.draw()))
    labels = request.labels_of(str(folder), shown.__contains__, shown)
    return [plot._replace(draw=functools.partial(_relabelled, plot, labels)) for plot in chosen]


def _relabelled(plot: Plot[Diagram], labels: Mapping[str, str]) -> Diagram:
    diagram = plot.draw()
    x_label, y_label, *texts = (labels.get(label, label) for label in _labels_in(diagram))
    keys = [key._replace(label=text) for key, text in zip(diagram.keys, texts, strict=True)]
    return diagram._replace(x_label=x_label, y_label=y_label, keys=keys)


def _labels_in(diagram: Diagram) -> list[str]:
    return [diagram.x_label, diagram.y_label, *(key.label for key in diagram.keys)]


def renew_plots(
    folder: OutputFolder,
    usual: Sequence[Printable],
    plots_for: Callable[[PlotRequest], Sequence[Printable]],
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = {},
) -> tuple[dict[str, bytes], list[str]]:
    """Save the `usual` plots, and draw again what was asked for, so that no figure outlives its results.

    Return every file's content, and the names of those not saved because a file of the user's is there.
    """
    wanted: dict[str, tuple[Printable, PlotRequest]] = {each.name: (each, PlotRequest()) for each in usual}
    earlier = folder.requests()
    for recorded in {repr(each): each for each in earlier.values()}.values():
        # What was asked of other results may mean nothing for these.
        with contextlib.suppress(InputError, ValidationError):
            request = PlotRequest.model_validate(recorded)
            for plot in plots_for(request):
                if recorded in map(earlier.get, _file_names(plot)):
                    wanted[plot.name] = plot, request
    groups = [(render(plot, request.width_in).files, request) for plot, request in wanted.values()]
    groups += [({name: csv_bytes(rows)}, PlotRequest()) for name, rows in tables.items() if rows]
    contents = {name: content for files, _ in groups for name, content in files.items()}
    unsaved = [name for name, content in contents.items() if folder.obstacle(name, content)]
    if earlier or len(unsaved) < len(contents):
        with folder.locked(waits=True):
            for files, request in groups:
                folder.write({name: files[name] for name in files if name not in unsaved}, _recorded(request))
            folder.remove(earlier.keys() - contents.keys())
    return contents, unsaved


def render(plot: Printable, width_in: float = COLUMN_IN) -> Rendered:
    """Make the files of a figure or a table."""
    figure = None
    if isinstance(plot, PaperTable):
        rows, contents = plot.rows, [plot.grid.latex().encode(), plot.grid.markdown().encode()]
    else:
        with column_style():
            drawn = plot.draw()
            figure = figure_of(drawn) if isinstance(drawn, Diagram) else drawn
            fit_column(figure, width_in, plot.height_in * max(1, width_in / COLUMN_IN) ** 0.3)
            rows, contents = plot.rows(), [image_bytes(figure, kind) for kind in _KINDS[Plot][:2]]
    return Rendered(dict(zip(_file_names(plot), [*contents, csv_bytes(rows)], strict=True)), rows, figure)


def _file_names(plot: Printable) -> list[str]:
    return [f"{plot.name}.{kind}" for kind in _KINDS[type(plot)]]


def _recorded(request: PlotRequest) -> dict[str, Any]:
    return request.model_dump(mode="json", exclude_defaults=True)
