"""The figures that tables show, in the terminal and in reports, and how each is written."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE

HIGH_SAFETY_LAYER_SHARE = 0.05
"""Above this, a result says more about the safety layer than about the controller under it."""

UNSAFE = "unsafe"
"""Stands in a table in place of a saving or a trip time that does not count."""


class Harm(str):
    """A table's cell that tells of an unsafe run. It is shown in red."""

    __slots__ = ()
    is_harm = True


def is_unsafe(fleet: Mapping[str, Any]) -> bool:
    """Whether the fleet caused a collision or ran a red light. A timeout alone is safe."""
    return bool(fleet["collisions"] or fleet["red_violations"])


def harm_text(fleet: Mapping[str, Any]) -> str:
    """Such as `2 collisions, 1 red-light violation`. Empty for a safe run."""
    counts = {"collision": fleet["collisions"], "red-light violation": fleet["red_violations"]}
    return ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)


def unsafe_notices(summary: Mapping[str, Any]) -> list[str]:
    """What to say of a run before its figures, if it was unsafe."""
    if not is_unsafe(summary["fleet"]):
        return []
    lost = "no saving is measured against it" if summary["strategy"] == BASELINE else "it has no saving"
    return [f"Unsafe run: {harm_text(summary['fleet'])}. Its trip time does not count, and {lost}."]


class Headline(NamedTuple):
    key: str
    """In the summary's `fleet`."""
    label: str
    digits: int
    scale: float = 1.0

    def text(self, figures: Mapping[str, Any], of_unsafe_run: bool = False) -> str:
        """A run stored before this figure existed has none, and an unsafe run has no trip time."""
        if of_unsafe_run and self.key in ("mean_trip_s", "trip_s"):
            return Harm(UNSAFE)
        value = figures.get(self.key)
        text = "–" if value is None else f"{value * self.scale:.{self.digits}f}"
        return Harm(text) if value and self.key in ("collisions", "red_violations") else text


_ENERGIES = {
    Headline("corrected_fuel_ml", "Fuel corrected for finishing speed (mL)", 1): "Saving over baseline",
    Headline("fuel_ml", "Fleet fuel, uncorrected (mL)", 1): "Uncorrected saving",
    Headline("wheel_energy_kj", "Wheel energy (kJ)", 0): "Wheel energy saving",
}
"""Each with the label of its saving."""
HEADLINES = (
    Headline("collisions", "Collisions", 0),
    Headline("red_violations", "Red-light violations", 0),
    *_ENERGIES,
    Headline("rms_jerk_mps3", "RMS jerk (m/s³)", 2),
    Headline("mean_trip_s", "Mean trip (s)", 1),
    Headline("stops", "Stops", 0),
    Headline("min_gap_m", "Least gap (m)", 2),
    Headline("safety_layer_share", "Driven by the safety layer (%)", 1, scale=100),
    Headline("splits", "Splits", 0),
    Headline("breakups", "Splits by lost messages", 0),
    Headline("merges", "Merges", 0),
    Headline("cars_per_green", "Cars through each green", 1),
)
_COSTS_TO_OTHERS = (
    Headline("others_delay_s", "Others' delay (s)", 0),
    Headline("others_fuel_ml", "Others' fuel (mL)", 0),
)
_IN_TRAFFIC = (
    Headline("collisions_suffered", "Collisions suffered", 0),
    Headline("cut_ins", "Cut-ins", 0),
    *_COSTS_TO_OTHERS,
)
DETECTION = (
    Headline("lies", "Lies told", 0),
    Headline("detected", "Lies detected", 0),
    Headline("detection_s", "Mean time to detect (s)", 1),
    Headline("recall", "Recall (%)", 1, scale=100),
    Headline("false_alarms", "False alarms", 0),
    Headline("false_alarm_share", "Time with a false alarm (%)", 2, scale=100),
)
"""Of the summary's `detection`."""


def headlines_of(fleets: Sequence[Mapping[str, Any]]) -> tuple[Headline, ...]:
    has_traffic = any(fleet.get("cut_ins") is not None for fleet in fleets)
    return (*HEADLINES, *(_IN_TRAFFIC if has_traffic else ()))


def has_suspicion(summary: Mapping[str, Any]) -> bool:
    """Whether anybody lied, or was taken to."""
    found = summary.get("detection")
    return bool(found and (found["lies"] or found["false_alarms"]))


def fuel_saving(
    summary: Mapping[str, Any], baseline: Mapping[str, Any], key: str = "fuel_ml"
) -> float | None:
    """A share of the baseline's fuel, or of another figure. None unless both fleets finished safely."""
    own, base = summary["fleet"].get(key), baseline["fleet"].get(key)
    if any(run["status"] != "completed" or is_unsafe(run["fleet"]) for run in (summary, baseline)):
        return None
    return float(1 - own / base) if own is not None and base else None


def status_text(summary: Mapping[str, Any]) -> str:
    return Harm(f"{summary['status']}, {UNSAFE}") if is_unsafe(summary["fleet"]) else str(summary["status"])


def amount_text(text: str, fleet: Mapping[str, Any]) -> str:
    """Mark what an unsafe run consumed, so that it is not compared with what a safe one did."""
    return Harm(f"{text} ({UNSAFE})") if is_unsafe(fleet) and text != "–" else text


def headline_rows(summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A row for each figure: its label, then its value in each run."""
    rows = [["Status", *map(status_text, summaries)]]
    fleets = [summary["fleet"] for summary in summaries]
    baseline = next((summary for summary in summaries if summary["strategy"] == BASELINE), None)
    for line in headlines_of(fleets):
        cells = [line.text(fleet, is_unsafe(fleet)) for fleet in fleets]
        is_amount = line in _ENERGIES or line in _COSTS_TO_OTHERS
        rows.append([line.label, *(map(amount_text, cells, fleets) if is_amount else cells)])
        if is_amount and baseline and len(summaries) > 1:
            label = _ENERGIES.get(line, "Change from baseline")
            rows.append([label, *(_saving_text(summary, baseline, line) for summary in summaries)])
    deliveries = [summary["channel"] and summary["channel"]["delivery_ratio"] for summary in summaries]
    rows.append(["Delivered within range", *map(_percent, deliveries)])
    for line in DETECTION if any(map(has_suspicion, summaries)) else ():
        rows.append([line.label, *(line.text(summary.get("detection") or {}) for summary in summaries)])
    return rows


def time_limit_name(summary: Mapping[str, Any]) -> str:
    """What a run that timed out came up against."""
    return f"the length of {summary['ended_by']}" if "ended_by" in summary else "max_time_s"


def safety_layer_warnings(fleet: Mapping[str, Any], vehicles: Sequence[Mapping[str, Any]]) -> list[str]:
    """Judged car by car, since in a large fleet one car's share would vanish."""
    worst = max(vehicles, key=lambda car: car["safety_layer_share"])
    if worst["safety_layer_share"] <= HIGH_SAFETY_LAYER_SHARE:
        return []
    return [
        f"The safety layer drove {fleet['safety_layer_share']:.0%} of the fleet's time, and "
        f"{worst['safety_layer_share']:.0%} of car {worst['vehicle']}'s, so these figures are partly its "
        "own. Set robust.safety_layer=false to see what the controller does alone."
    ]


def _saving_text(summary: Mapping[str, Any], baseline: Mapping[str, Any], line: Headline) -> str:
    if is_unsafe(summary["fleet"]):
        return Harm(UNSAFE)
    if is_unsafe(baseline["fleet"]):
        return Harm(f"baseline {UNSAFE}")
    saving = fuel_saving(summary, baseline, line.key)
    return f"{-saving:+z.1%}" if saving is not None and line in _COSTS_TO_OTHERS else _percent(saving)


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"
