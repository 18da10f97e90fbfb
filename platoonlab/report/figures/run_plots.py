"""The figures of a run's or a comparison's page that can be saved as files."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.record.reading import check_same_scenario, read_run
from platoonbase.errors import InputError
from platoonlab.report.comparison_charts import comparison_plots
from platoonlab.report.drawing import Plot, timeline_of, with_unsafe_column
from platoonlab.report.figures.request import PlotRequest, normalised, unknown_name_error
from platoonlab.report.radio import radio_plots
from platoonlab.report.run_charts import motion_plots

_MOST_ROWS = 60_000


def run_plots(folder: Path) -> list[Plot]:
    record = read_run(folder)
    cars = record.trajectories(_MOST_ROWS)
    if len(cars.t_s) < 2:
        return []
    timeline = timeline_of(record, cars.t_s[-1])
    plots = [*motion_plots(record, cars, timeline), *radio_plots(record.summary["channel"], timeline)]
    return [with_unsafe_column(plot, record) for plot in plots]


def compared_plots(folder: Path, runs: Sequence[Path]) -> list[Plot]:
    records = {run.name: read_run(run) for run in runs}
    check_same_scenario(folder, records)
    return comparison_plots(records)


def chosen_plots(folder: Path, plots: Sequence[Plot], request: PlotRequest) -> list[Plot]:
    """Return the plots that a request names, or all if it names none."""
    for option in request.study_options():
        raise InputError(
            f"{folder}: is not a study, and --{option} needs one. Drop it, or name a study's folder."
        )
    by_name = {normalised(plot.name): plot for plot in plots}
    for name in (name for name in request.names if plots and normalised(name) not in by_name):
        raise unknown_name_error(str(folder), "figure", name, [plot.name for plot in plots])
    return [
        plot for name, plot in by_name.items() if not request.names or name in map(normalised, request.names)
    ]
