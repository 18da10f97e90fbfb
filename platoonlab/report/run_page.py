"""report.html of one run."""

from pathlib import Path

from orchestrator.record.reading import read_run
from orchestrator.scenario import yaml_file
from platoonlab.report import score_tables
from platoonlab.report.drawing import SIGNAL_COLOURS, house_style
from platoonlab.report.events import moments
from platoonlab.report.motion_charts import motion_charts
from platoonlab.report.page import Table, write_page
from platoonlab.report.radio import radio_section
from platoonlab.report.replay import replay_data
from platoonlab.report.time_axes import timeline_of
from platoonlab.road_view.script import road_view_script

_MOST_ROWS = 60_000
_MOST_DETAILED_HARMS = 5


def write_run_report(folder: Path) -> Path:
    record = read_run(folder)
    summary, settings, events = record.summary, record.settings, record.events()
    listed = moments(events)
    harms_s = [moment.t_s for moment in listed if moment.harmful]
    cars = record.trajectories(_MOST_ROWS, harms_s[:_MOST_DETAILED_HARMS])
    has_moved = len(cars.t_s) > 1
    timeline = timeline_of(record, cars.t_s[-1] if has_moved else summary["timing"]["sim_s"])
    with house_style():
        charts = motion_charts(record, cars, timeline) if has_moved else []
        radio = radio_section(summary["channel"], timeline)
    return write_page(
        folder,
        "run.html",
        summary=summary,
        description=settings.get("description"),
        notices=score_tables.notices(summary),
        tiles=score_tables.tiles(summary["fleet"]),
        further=Table(["Fleet", ""], score_tables.further_rows([summary])),
        vehicles=score_tables.vehicle_table(summary),
        differences=score_tables.differences_table(summary),
        replay=replay_data(record, cars) if has_moved else None,
        road_view=road_view_script(),
        signal_colours=SIGNAL_COLOURS,
        thinned=cars.thinned,
        moments=listed,
        unlisted=len(events) - len(listed),
        charts=charts,
        radio=radio,
        settings=yaml_file.dump(settings),
    )
