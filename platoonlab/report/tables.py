"""Tables of text for the terminal and the reports, and those of one run or of several side by side."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE
from orchestrator.scores import (
    NO_VALUE,
    UNSAFE,
    Harm,
    Score,
    Shown,
    harm_text,
    is_unsafe,
    saved_share,
    scores_of,
    values_of,
)
from platoonbase.text import number

_AT_LEADER_FINISH = (
    Score("fuel_ml", "Fleet fuel when the leader finished", "mL", 1),
    Score("distance_m", "Distance that the fleet had driven by then", "m"),
)
"""The paper counts so."""


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""
    note: str = ""
    """Shown below the table."""


class Heading(str):
    """A table's cell that names the rows below it."""

    __slots__ = ()
    is_heading = True


Summary = Mapping[str, Any]


def shown_scores(where: Shown, summaries: Sequence[Summary]) -> list[Score]:
    """Return the scores to show in one place. Those of traffic, lies and lanes need a run that had any."""
    has_topic = {
        "traffic": any(summary["fleet"].get("cut_ins") is not None for summary in summaries),
        "lanes": any(summary["fleet"].get("lane_changes") for summary in summaries),
        "lies": any(map(_has_suspicion, summaries)),
    }
    return [
        score for score in scores_of(summaries) if where in score.shown and has_topic.get(score.topic, True)
    ]


def headline_rows(summaries: Sequence[Summary]) -> list[list[str]]:
    """Return a row for each main score and saving: its label, then its value in each run."""
    rows = [["Status", *map(_status_text, summaries)]]
    baseline = next((summary for summary in summaries if summary["strategy"] == BASELINE), None)
    for score in shown_scores(Shown.HEADLINE, summaries):
        rows.append(_row(score, summaries))
        if score.saving and baseline and len(summaries) > 1:
            rows.append(
                [score.saving.row_label, *(_saving_text(score, each, baseline) for each in summaries)]
            )
    return rows


def further_rows(summaries: Sequence[Summary]) -> list[list[str]]:
    """Return the rows that a report has besides the headlines."""
    rows = [_row(score, summaries) for score in shown_scores(Shown.DETAIL, summaries)]
    fleets = [summary["fleet"] for summary in summaries]
    for score in _AT_LEADER_FINISH:
        texts = (score.text((fleet["at_leader_finish"] or {}).get(score.key)) for fleet in fleets)
        rows.append([score.heading, *map(_amount_text, texts, fleets)])
    return rows


def unsafe_notices(summary: Summary) -> list[str]:
    """Return what to say of a run before its scores, if it was unsafe."""
    if not is_unsafe(summary["fleet"]):
        return []
    lost = "no saving is measured against it" if summary["strategy"] == BASELINE else "it has no saving"
    return [f"Unsafe run: {harm_text(summary['fleet'])}. Its trip time does not count, and {lost}."]


def time_limit_name(summary: Summary) -> str:
    """Name the limit that a run which timed out has reached."""
    return f"the length of {summary['ended_by']}" if "ended_by" in summary else "max_time_s"


def _has_suspicion(summary: Summary) -> bool:
    """Whether any station lied, or was taken for a liar."""
    found = summary.get("detection")
    return bool(found and (found["lies"] or found["false_alarms"]))


def _row(score: Score, summaries: Sequence[Summary]) -> list[str]:
    fleets = [summary["fleet"] for summary in summaries]
    texts = [score.text_of(summary) for summary in summaries]
    return [score.heading, *(map(_amount_text, texts, fleets) if score.saving else texts)]


def _status_text(summary: Summary) -> str:
    return Harm(f"{summary['status']}, {UNSAFE}") if is_unsafe(summary["fleet"]) else str(summary["status"])


def _amount_text(text: str, fleet: Mapping[str, Any]) -> str:
    """Mark what an unsafe run consumed, so that it is not compared with what a safe one did."""
    return Harm(f"{text} ({UNSAFE})") if is_unsafe(fleet) and text != NO_VALUE else text


def _saving_text(score: Score, summary: Summary, baseline: Summary) -> str:
    """Write a saving. That of the other traffic is written as a change, since it is mostly a cost."""
    if is_unsafe(summary["fleet"]):
        return Harm(UNSAFE)
    if is_unsafe(baseline["fleet"]):
        return Harm(f"baseline {UNSAFE}")
    if (saving := saved_share(score.key, values_of(summary), values_of(baseline))) is None:
        return NO_VALUE
    return f"{-saving:+z.1%}" if score.topic == "traffic" else f"{saving:z.1%}"


def notices(summary: Summary) -> list[str]:
    """Return what a reader must know before the scores: harm, an early end, and the warnings."""
    unfinished = [] if summary["status"] == "completed" else [_cut_short(summary)]
    return [*map(Harm, unsafe_notices(summary)), *unfinished, *summary.get("warnings", ())]


def _cut_short(summary: Summary) -> str:
    ending = {"timeout": f"reached {time_limit_name(summary)}", "interrupted": "was interrupted"}.get(
        summary["status"], "failed"
    )
    return (
        f"The run {ending} at {summary['timing']['sim_s']:g} s, when {summary['fleet']['finished']} of "
        f"{len(summary['vehicles'])} cars had finished. Its fuel and stops cover only the distance driven. "
        f"{summary['error'] or summary.get('held_by', '')}"
    ).strip()


def tiles(summary: Summary) -> list[tuple[str, str, bool]]:
    """Return each headline's label and value, and whether it tells of harm. Lies have their own tables."""
    scores = [score for score in shown_scores(Shown.HEADLINE, [summary]) if score.topic != "lies"]
    texts = {score.heading: score.text_of(summary) for score in scores}
    return [(label, text, isinstance(text, Harm)) for label, text in texts.items()]


def vehicle_table(summary: Summary) -> TextTable:
    scores = [score.for_car() for score in shown_scores(Shown.BY_CAR, [summary]) if score.of_car]
    unsafe = is_unsafe(summary["fleet"])
    rows = [
        [
            f"{car['vehicle']}{' (human)' * car['human']}",
            *(each.text(each.value(car), unsafe) for each in scores),
        ]
        for car in summary["vehicles"]
    ]
    return TextTable(["Car", *(score.heading for score in scores)], rows)


def differences_table(summary: Summary) -> TextTable:
    rows = [
        [str(car["vehicle"]), ", ".join(f"{key}: {_plain(value)}" for key, value in car["differs"].items())]
        for car in summary["vehicles"]
        if "differs" in car
    ]
    return TextTable(["Car", "Differs from the fleet in"], rows, text_columns=2)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


def lie_tables(summary: Summary) -> list[TextTable]:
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
            number(lie["detection_s"], ".1f"),
            f"{100 * lie['recall']:.1f}",
        ]
        for lie in summary["detection"]["by_lie"]
    ]
    return [totals, TextTable(header, rows, text_columns=2)] if rows else [totals]
