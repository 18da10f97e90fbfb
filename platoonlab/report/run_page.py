"""Writes the report.html of a run.

Importing matplotlib takes longer than this whole page, so only incidents and saved figures bring it in.
"""

from pathlib import Path
from typing import Any

from orchestrator.record.block_file import advice_to_repeat
from orchestrator.record.folder import FIGURES
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.manifest import OutputFolder
from orchestrator.record.reading import RunRecord, Trajectories, read_run
from orchestrator.scenario import yaml_file
from orchestrator.scores import is_unsafe
from platoonbase.errors import InputError
from platoonlab.explanation.accounts import incidents_of
from platoonlab.explanation.events import event_lines
from platoonlab.report import tables
from platoonlab.report.drawing import SIGNAL_COLOURS, timeline_of
from platoonlab.report.radio import radio_section
from platoonlab.report.replay import knowledge_data, replay_data
from platoonlab.report.run_charts import MOST_RUN_ROWS, motion_plots
from platoonlab.report.svg import chart
from platoonlab.report.tables import TextTable
from platoonlab.report.templating import write_page
from platoonlab.road_view.script import road_view_script

_MOST_DETAILED_HARMS = 5


def write_run_report(folder: Path) -> Path:
    if OutputFolder(folder / FIGURES, FIGURES, is_inner=True).requests():
        from platoonlab.report.figures.files import renew_figures

        renew_figures(folder)
    record = read_run(folder)
    summary, settings, events = record.summary, record.settings, record.events()
    listed = event_lines(events)
    harms_s = [moment.t_s for moment in listed if moment.harmful]
    cars = record.trajectories(MOST_RUN_ROWS, harms_s[:_MOST_DETAILED_HARMS])
    has_moved = len(cars.t_s) > 1
    timeline = timeline_of(record, cars.t_s[-1] if has_moved else summary["timing"]["sim_s"])
    charts = [chart(plot) for plot in motion_plots(record, cars, timeline)] if has_moved else []
    radio = radio_section(summary, timeline)
    known = _knowledge_section(record, cars) if has_moved else {}
    return write_page(
        folder,
        "run.html",
        summary=summary,
        description=settings.get("description"),
        unsafe=is_unsafe(summary["fleet"]),
        notices=tables.notices(summary),
        tiles=tables.tiles(summary),
        further=TextTable(["Fleet", ""], tables.further_rows([summary])),
        vehicles=tables.vehicle_table(summary),
        differences=tables.differences_table(summary),
        replay=replay_data(record, cars) if has_moved else None,
        road_view=road_view_script(),
        signal_colours=SIGNAL_COLOURS,
        thinned=cars.thinned,
        moments=listed,
        unlisted=len(events) - len(listed),
        charts=charts,
        lies=tables.lie_tables(summary),
        radio=radio,
        settings=yaml_file.dump(settings),
        **known,
    )


def _knowledge_section(record: RunRecord, cars: Trajectories) -> dict[str, Any]:
    """Return the page's data on what the cars knew, or why there is none. The page is drawn either way."""
    try:
        knowledge = Knowledge(record)
        data, why = knowledge_data(knowledge, cars), None
        if incidents := incidents_of(knowledge):
            from platoonlab.report.why import why_section

            why = why_section(knowledge, incidents)
        return {"knowledge": data, "why": why, "why_not": None}
    except InputError as error:
        # The page may be passed on, so it does not say where the folder lay.
        why_not = str(error).replace(f"{record.folder}/", "").replace(f"{record.folder}:", "The folder")
        return {
            "knowledge": None,
            "why": None,
            "why_not": why_not.replace(advice_to_repeat(record.folder), advice_to_repeat(Path("DIR"))),
        }
