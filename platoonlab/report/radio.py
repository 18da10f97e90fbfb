"""What the radio delivered, by message type and by link."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from platoonlab.report.drawing import Chart
from platoonlab.report.page import Table, number
from platoonlab.report.radio_charts import radio_charts
from platoonlab.report.time_axes import Timeline

_FRESHNESS = ("Mean age of information (ms)", "Most age (ms)", "Longest silence (s)")


class RadioSection(NamedTuple):
    notes: Sequence[str]
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    links: Table | None = None
    links_title: str = ""


def radio_section(channel: Mapping[str, Any] | None, timeline: Timeline) -> RadioSection:
    if channel is None:
        return RadioSection(["The channel's figures were lost with its process."])
    if not channel["offered"]:
        return RadioSection(["No car listened to the radio in this run."])
    kinds = {**channel["by_type"], "All": channel}
    busy, links, left_out = channel["busy_ratio"], channel["by_link"], channel["links_left_out"]
    overview = (
        f"Channel model: {channel['model']}. Channel busy ratio: mean {number(busy['mean'], '.1%')}, "
        f"peak {number(busy['max'], '.1%')}. Offers and drops are counted once for each receiver. "
        "Delivery, age and silence count only while sender and receiver are in range."
    )
    if channel.get("held_back"):
        overview += " Held-back frames never left their sender, and count against delivery."
    return RadioSection(
        [overview, *channel["notes"]],
        [_quality_table(kinds), _fate_table(kinds)],
        radio_charts(channel, timeline),
        _link_table(links) if links else None,
        f"The {len(links)} worst of {len(links) + left_out} links" if left_out else "Every link",
    )


def _quality_table(kinds: Mapping[str, Mapping[str, Any]]) -> Table:
    header = ["Message", "Delivery", "Mean latency (ms)", "95th percentile (ms)", "Most latency (ms)"]
    rows = [
        [
            name,
            number(figures["delivery_ratio"], ".1%"),
            *(number(figures["latency_ms"][key], ".1f") for key in ("mean", "p95", "max")),
            *_freshness(figures),
        ]
        for name, figures in kinds.items()
    ]
    return Table([*header, *_FRESHNESS], rows)


def _fate_table(kinds: Mapping[str, Mapping[str, Any]]) -> Table:
    total = kinds["All"]
    causes = [cause for cause, count in total["dropped"].items() if count or cause in ("range", "loss")]
    counts = ["sent", *(["held_back"] if total.get("held_back") else []), "offered", "delivered", "in_flight"]
    impairments = [key for key in ("duplicated", "reordered", "corrupted") if total[key]]
    header = ["Message", *counts, *(f"dropped: {cause}" for cause in causes), *impairments]
    rows = [
        [
            name,
            *(f"{figures[key]:,}" for key in counts),
            *(f"{figures['dropped'][cause]:,}" for cause in causes),
            *(number(figures.get(key), ",.0f") for key in impairments),
        ]
        for name, figures in kinds.items()
    ]
    return Table([heading.replace("_", " ").capitalize() for heading in header], rows)


def _link_table(links: Sequence[Mapping[str, Any]]) -> Table:
    header = ["From", "To", "Message", "Sent in range", "Delivery", "Mean distance (m)", "Mean latency (ms)"]
    rows = [
        [
            *(link[key] for key in ("sender", "receiver", "type")),
            f"{link['in_range']:,}",
            number(link["delivery_ratio"], ".1%"),
            number(link["mean_distance_m"], ".0f"),
            number(link["mean_latency_ms"], ".1f"),
            *_freshness(link),
        ]
        for link in links
    ]
    return Table([*header, *_FRESHNESS], rows, text_columns=3)


def _freshness(figures: Mapping[str, Any]) -> list[str]:
    ages = [number(figures["age_ms"][key], ".0f") for key in ("mean", "max")]
    return [*ages, number(figures["longest_silence_s"], ".1f")]
