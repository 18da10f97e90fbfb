"""Lays out the summary of one run for its page: tiles, tables and notices."""

import json
from collections.abc import Mapping
from typing import Any

from orchestrator.scores import Harm, Shown, is_unsafe
from platoonlab.report.page import TextTable
from platoonlab.report.score_tables import shown_scores, time_limit_name, unsafe_notices


def notices(summary: Mapping[str, Any]) -> list[str]:
    """Return what a reader must know before the scores: harm, an early end, and the warnings."""
    unfinished = [] if summary["status"] == "completed" else [_cut_short(summary)]
    return [*map(Harm, unsafe_notices(summary)), *unfinished, *summary.get("warnings", ())]


def _cut_short(summary: Mapping[str, Any]) -> str:
    ending = {"timeout": f"reached {time_limit_name(summary)}", "interrupted": "was interrupted"}.get(
        summary["status"], "failed"
    )
    return (
        f"The run {ending} at {summary['timing']['sim_s']:g} s, when {summary['fleet']['finished']} of "
        f"{len(summary['vehicles'])} cars had finished. Its fuel and stops cover only the distance driven. "
        f"{summary['error'] or ''}"
    ).strip()


def tiles(summary: Mapping[str, Any]) -> list[tuple[str, str, bool]]:
    """Return each headline's label and value, and whether it tells of harm. Lies have their own tables."""
    scores = [score for score in shown_scores(Shown.HEADLINE, [summary]) if score.topic != "lies"]
    texts = {score.heading: score.text(score.value(summary), is_unsafe(summary["fleet"])) for score in scores}
    return [(label, text, isinstance(text, Harm)) for label, text in texts.items()]


def vehicle_table(summary: Mapping[str, Any]) -> TextTable:
    scores = [score.for_car() for score in shown_scores(Shown.BY_CAR, [summary]) if score.of_car]
    unsafe = is_unsafe(summary["fleet"])
    rows = [
        [
            f"{car['vehicle']}{' (human)' * car['human']}",
            *(each.text(car.get(each.key), unsafe) for each in scores),
        ]
        for car in summary["vehicles"]
    ]
    return TextTable(["Car", *(score.heading for score in scores)], rows)


def differences_table(summary: Mapping[str, Any]) -> TextTable:
    rows = [
        [str(car["vehicle"]), ", ".join(f"{key}: {_plain(value)}" for key, value in car["differs"].items())]
        for car in summary["vehicles"]
        if "differs" in car
    ]
    return TextTable(["Car", "Differs from the fleet in"], rows, text_columns=2)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


def lie_tables(summary: Mapping[str, Any]) -> list[TextTable]:
    """Return the tables of the lies and their detection. A run without lies or distrust has none."""
    scores = [score for score in shown_scores(Shown.HEADLINE, [summary]) if score.topic == "lies"]
    if not scores:
        return []
    values = [score.text(score.value(summary)) for score in scores]
    totals = TextTable([score.heading for score in scores], [values], text_columns=0)
    header = ["Lie", "First caught by", "From (s)", "False frames", "Detected after (s)", "Recall (%)"]
    rows = [
        [
            lie["lie"],
            "nobody" if lie["detected_by"] is None else f"car {lie['detected_by']}: {lie['reason']}",
            f"{lie['from_s']:.1f}",
            str(lie["false_frames"]),
            "–" if lie["detection_s"] is None else f"{lie['detection_s']:.1f}",
            f"{100 * lie['recall']:.1f}",
        ]
        for lie in summary["detection"]["by_lie"]
    ]
    return [totals, TextTable(header, rows, text_columns=2)] if rows else [totals]
