"""Saves the figures of a folder, whether it holds a study, a run or a comparison."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from orchestrator.record.folder import CHECKPOINT, SUMMARY
from orchestrator.record.manifest import OutputFolder
from orchestrator.record.reading import compared_folders, no_results_error, reporting_damage
from platoonbase.errors import InputError
from platoonlab.report.drawing import Plot
from platoonlab.report.figures.request import NARROWEST_IN, WIDEST_IN, PlotRequest
from platoonlab.report.figures.run_plots import chosen_plots, compared_plots, run_plots
from platoonlab.report.figures.saving import SavedFigure, renew_plots, save_plots
from platoonlab.report.figures.study_plots import names_of, read_study, requested_plots
from platoonlab.study.axes import varied
from platoonlab.study.design import cell_text
from platoonlab.study.folder import DESIGN, FIGURES


def write_figures(folder: Path, request: PlotRequest, out: Path | None = None) -> list[SavedFigure]:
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
        is_home = out is None or out.resolve() == (folder / FIGURES).resolve()
        return save_plots(
            plots, OutputFolder(out, FIGURES) if out else figures_folder(folder), request, is_home
        )


def renew_figures(folder: Path) -> None:
    """Draw a run's or a comparison's saved figures again, from the results that are there now."""
    if (figures := figures_folder(folder)).requests():
        renew_plots(figures, [], _plots_for(folder))


def figures_folder(folder: Path) -> OutputFolder:
    """Open the folder of figures inside a folder of results."""
    return OutputFolder(folder / FIGURES, FIGURES, is_inner=True)


def choices(folder: Path) -> dict[str, dict[str, str]]:
    """List what `plot` can be asked for, with its meaning, under a heading for each kind."""
    with reporting_damage(folder):
        if not (folder / DESIGN).exists():
            return {"Figures": {plot.name: plot.title for plot in _plots_for(folder)(PlotRequest())}}
        names = names_of(read_study(folder))
        return {
            "Measures": {
                each.key: each.label + (f"; {each.better} is better" if each.better else "")
                for each in names.measures
            },
            "Varied keys": {axis.key: ", ".join(map(cell_text, axis.values)) for axis in varied(names.axes)},
        }


def _plots_for(folder: Path) -> Callable[[PlotRequest], Sequence[Plot]]:
    if (folder / DESIGN).exists():
        return functools.partial(requested_plots, read_study(folder))
    if (folder / SUMMARY).exists() or (folder / CHECKPOINT).exists():
        return functools.partial(chosen_plots, folder, run_plots(folder))
    if runs := compared_folders(folder):
        return functools.partial(chosen_plots, folder, compared_plots(folder, runs))
    raise no_results_error(folder)
