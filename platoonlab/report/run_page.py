"""Writes the report.html of one run."""

from pathlib import Path
from typing import Any

from orchestrator.record.block_file import advice_to_repeat
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import RunRecord, Trajectories, read_run
from orchestrator.scenario import yaml_file
from orchestrator.scores import is_unsafe
from platoonbase.errors import InputError
from platoonlab.explanation.events import event_lines
from platoonlab.report import run_tables as score_tables
from platoonlab.report.drawing import SIGNAL_COLOURS, house_style, timeline_of
from platoonlab.report.figures.folders import renew_figures
from platoonlab.report.page import TextTable, write_page
from platoonlab.report.radio import radio_section
from platoonlab.report.replay import knowledge_data, replay_data
from platoonlab.report.run_charts import motion_charts
from platoonlab.report.run_tables import lie_tables
from platoonlab.report.score_tables import further_rows
from platoonlab.report.why import why_section
from platoonlab.road_view.script import road_view_script

_MOST_ROWS = 60_000
_MOST_DETAILED_HARMS = 5


def write_run_report(folder: Path) -> Path:
    renew_figures(folder)
    record = read_run(folder)
    summary, settings, events = record.summary, record.settings, record.events()
    listed = event_lines(events)
    harms_s = [moment.t_s for moment in listed if moment.harmful]
    cars = record.trajectories(_MOST_ROWS, harms_s[:_MOST_DETAILED_HARMS])
    has_moved = len(cars.t_s) > 1
    timeline = timeline_of(record, cars.t_s[-1] if has_moved else summary["timing"]["sim_s"])
    with house_style():
        charts = motion_charts(record, cars, timeline) if has_moved else []
        radio = radio_section(summary["channel"], timeline)
        known = _knowledge_section(record, cars) if has_moved else {}
    return write_page(
        folder,
        "run.html",
        summary=summary,
        description=settings.get("description"),
        unsafe=is_unsafe(summary["fleet"]),
        notices=score_tables.notices(summary),
        tiles=score_tables.tiles(summary),
        further=TextTable(["Fleet", ""], further_rows([summary])),
        vehicles=score_tables.vehicle_table(summary),
        differences=score_tables.differences_table(summary),
        replay=replay_data(record, cars) if has_moved else None,
        road_view=road_view_script(),
        signal_colours=SIGNAL_COLOURS,
        thinned=cars.thinned,
        moments=listed,
        unlisted=len(events) - len(listed),
        charts=charts,
        lies=lie_tables(summary),
        radio=radio,
        settings=yaml_file.dump(settings),
        **known,
    )


def _knowledge_section(record: RunRecord, cars: Trajectories) -> dict[str, Any]:
    """Return the page's data on what the cars knew, or why there is none. The page is drawn either way."""
    try:
        knowledge = Knowledge(record)
        return {"knowledge": knowledge_data(knowledge, cars), "why": why_section(knowledge), "why_not": None}
    except InputError as error:
        # The page may be passed on, so it does not say where the folder lay.
        why_not = str(error).replace(f"{record.folder}/", "").replace(f"{record.folder}:", "The folder")
        return {
            "knowledge": None,
            "why": None,
            "why_not": why_not.replace(advice_to_repeat(record.folder), advice_to_repeat(Path("DIR"))),
        }
