"""The lies of a run, and what the cars made of them."""

from collections.abc import Mapping
from typing import Any

from orchestrator.scoring.headlines import DETECTION, has_suspicion
from platoonlab.report.page import Table


def lie_tables(summary: Mapping[str, Any]) -> list[Table]:
    """None for a run in which nobody lied and nobody was distrusted."""
    if not has_suspicion(summary):
        return []
    found = summary["detection"]
    totals = Table(
        [line.label for line in DETECTION], [[line.text(found) for line in DETECTION]], text_columns=0
    )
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
        for lie in found["by_lie"]
    ]
    return [totals, Table(header, rows, text_columns=2)] if rows else [totals]
