"""The figures that tables show, in the terminal and in reports, and how each is written."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Headline(NamedTuple):
    key: str
    """In the summary's `fleet`."""
    label: str
    digits: int

    def text(self, fleet: Mapping[str, Any]) -> str:
        return "–" if fleet[self.key] is None else f"{fleet[self.key]:.{self.digits}f}"


HEADLINES = (
    Headline("fuel_ml", "Fleet fuel (mL)", 1),
    Headline("rms_jerk_mps3", "RMS jerk (m/s³)", 2),
    Headline("mean_trip_s", "Mean trip (s)", 1),
    Headline("stops", "Stops", 0),
    Headline("collisions", "Collisions", 0),
    Headline("red_violations", "Red-light violations", 0),
    Headline("min_gap_m", "Least gap (m)", 2),
    Headline("splits", "Splits", 0),
    Headline("merges", "Merges", 0),
)


def fuel_saving(summary: Mapping[str, Any], baseline: Mapping[str, Any]) -> float | None:
    """A share of the baseline's fuel. None unless both fleets drove the whole distance."""
    if (
        summary["status"] != "completed"
        or baseline["status"] != "completed"
        or not baseline["fleet"]["fuel_ml"]
    ):
        return None
    return float(1 - summary["fleet"]["fuel_ml"] / baseline["fleet"]["fuel_ml"])


def headline_rows(summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A row for each figure: its label, then its value in each run."""
    rows = [["Status", *(summary["status"] for summary in summaries)]]
    rows += [[line.label, *(line.text(summary["fleet"]) for summary in summaries)] for line in HEADLINES]
    baseline = next((summary for summary in summaries if summary["strategy"] == "baseline"), None)
    if baseline and len(summaries) > 1:
        savings = [fuel_saving(summary, baseline) for summary in summaries]
        rows.insert(
            2, ["Saving over baseline", *("–" if share is None else f"{share:.1%}" for share in savings)]
        )
    rows.append(["Delivered within range", *(_delivery(summary["channel"]) for summary in summaries)])
    return rows


def _delivery(channel: Mapping[str, Any] | None) -> str:
    ratio = channel and channel["delivery_ratio"]
    return "–" if ratio is None else f"{ratio:.1%}"
