"""The report's section on the radio: delivery over time, against distance, by message type and by link."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from platoonbase.text import number
from platoonlab.report.drawing import (
    INK,
    PALETTE,
    Chart,
    Dashes,
    Diagram,
    Line,
    Plot,
    TimeAxis,
    harm_keys,
    line_key,
    time_diagram,
)
from platoonlab.report.svg import HeatMap, chart, svg_url
from platoonlab.report.tables import TextTable

# The frequent messages are drawn last and boldest: the rare ones scatter.
_LOOKS: dict[str, tuple[str, float, Dashes]] = {
    "MAP": (PALETTE[3], 0.9, ":"),
    "PAM": (PALETTE[4], 0.9, "-."),
    "SPaT": (PALETTE[2], 1.5, "--"),
    "PCM": (PALETTE[0], 1.5, "-"),
}
_OWN_COLOURS = (PALETTE[1], PALETTE[6], PALETTE[5], PALETTE[7], INK, "#9a9a00", "#00a0a0", "#8a8a8a")
_PERCENT_LIMITS = (-4, 104)
_UNFAULTED = "If faults came or went, the curve leaves out the frames whose fate they decided."
_FRESHNESS = ("Mean age of information (ms)", "Most age (ms)", "Longest silence (s)")


class RadioSection(NamedTuple):
    notes: Sequence[str]
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    links: TextTable | None = None
    links_title: str = ""


def radio_section(summary: Mapping[str, Any], timeline: TimeAxis) -> RadioSection:
    if (channel := summary["channel"]) is None:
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
    if equipped := summary.get("equipped"):
        overview += (
            f" {equipped['cars']:,} of SUMO's cars were equipped, {equipped['mean_on_air']:,.0f} at a time. "
            "They count under CAM and DENM, and have no rows among the links."
        )
    outside = summary.get("outside", {}).get("stations")
    return RadioSection(
        [overview, *channel["notes"]],
        [_quality_table(kinds), _fate_table(kinds), *([_outside_table(outside)] if outside else [])],
        radio_charts(channel, timeline),
        _link_table(links) if links else None,
        f"The {len(links)} worst of {len(links) + left_out} links" if left_out else "Every link",
    )


def _quality_table(kinds: Mapping[str, Mapping[str, Any]]) -> TextTable:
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
    return TextTable([*header, *_FRESHNESS], rows)


def _fate_table(kinds: Mapping[str, Mapping[str, Any]]) -> TextTable:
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
    return TextTable([heading.replace("_", " ").capitalize() for heading in header], rows)


def _outside_table(stations: Sequence[Mapping[str, Any]]) -> TextTable:
    header = [
        "Outside station",
        "Address",
        "Station id",
        "Frames sent",
        "From (s)",
        "Until (s)",
        "Nearest car (m)",
    ]
    forms = {"station_id": ".0f", "frames": ",.0f", "first_s": ".1f", "last_s": ".1f", "nearest_m": ",.0f"}
    rows = [
        [each["name"], each["address"], *(number(each[key], form) for key, form in forms.items())]
        for each in stations
    ]
    return TextTable(header, rows, text_columns=2)


def _link_table(links: Sequence[Mapping[str, Any]]) -> TextTable:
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
    return TextTable([*header, *_FRESHNESS], rows, text_columns=3)


def _freshness(figures: Mapping[str, Any]) -> list[str]:
    ages = [number(figures["age_ms"][key], ".0f") for key in ("mean", "max")]
    return [*ages, number(figures["longest_silence_s"], ".1f")]


def radio_charts(channel: Mapping[str, Any], timeline: TimeAxis) -> list[Chart]:
    if not channel["by_link"] or not timeline.until_s:
        return []
    in_space = svg_url(_by_distance(channel, timeline.harm), beside=_link_map(channel["by_link"]))
    which = "Only the worst links are shown." if channel["links_left_out"] else "Grey: never in range."
    return [
        chart(radio_plots(channel, timeline)[0]),
        Chart("Delivery against distance, and by link", f"{_UNFAULTED} {which}", in_space),
    ]


def radio_plots(channel: Mapping[str, Any] | None, timeline: TimeAxis) -> list[Plot[Diagram]]:
    if not channel or not channel["by_link"]:
        return []
    plots = [
        Plot(
            "delivery-over-time",
            "Delivery over time",
            "Of the frames sent to a receiver in range.",
            lambda: _over_time(channel, timeline),
            lambda: _rows(channel["by_type"], "over_time", "t_s"),
        ),
        Plot(
            "delivery-by-distance",
            "Delivery against distance",
            _UNFAULTED,
            lambda: _by_distance(channel, timeline.harm),
            lambda: _rows(channel["by_type"], "by_distance", "distance_m"),
        ),
    ]
    # A fault may have decided the fate of every frame, which leaves none to count by distance.
    return plots if channel["by_distance"]["distance_m"] else plots[:1]


def _over_time(channel: Mapping[str, Any], timeline: TimeAxis) -> Diagram:
    curves, keys = _curves(channel["by_type"], "over_time", "t_s")
    lines = [curve._replace(is_stepped=True) for curve in curves]
    return time_diagram("Delivery (%)", timeline, lines, keys)._replace(y_limits=_PERCENT_LIMITS)


def _by_distance(channel: Mapping[str, Any], harm: str) -> Diagram:
    curves, keys = _curves(channel["by_type"], "by_distance", "distance_m")
    lines, keys = [curve._replace(marker="o") for curve in curves], [*harm_keys(harm), *keys]
    return Diagram("Distance (m)", "Delivery (%)", lines, keys, y_limits=_PERCENT_LIMITS, page_height_in=3.7)


def _rows(kinds: Mapping[str, Any], curve: str, along: str) -> list[dict[str, Any]]:
    return [
        {"message": name, along: at, "in_range": count, "delivery_pct": share and round(100 * share, 4)}
        for name, kind in kinds.items()
        for at, count, share in zip(*map(kind[curve].get, (along, "in_range", "delivery_ratio")), strict=True)
    ]


def _curves(kinds: Mapping[str, Any], curve: str, along: str) -> tuple[list[Line], list[Line]]:
    """Return a line for each type of message, and their keys."""
    looks = {name: look for name, look in _LOOKS.items() if name in kinds}
    own = [name for name in kinds if name not in _LOOKS]
    looks |= {name: (colour, 0.7, "-") for name, colour in zip(own, cycle(_OWN_COLOURS))}
    lines = []
    for name, look in looks.items():
        percent = 100 * np.array(kinds[name][curve]["delivery_ratio"], dtype=float)
        # A message that is sent once in a while leaves single points, which a line would not show.
        lines.append(Line(kinds[name][curve][along], percent, *look, "o" if name in own else None, 3))
    return lines, [line_key(name, looks[name][0], looks[name][2]) for name in reversed(looks)]


def _link_map(links: Sequence[Mapping[str, Any]]) -> HeatMap:
    senders, receivers = (
        sorted(
            {link[end] for link in links}, key=lambda name: (-ord(name[0]), len(name), name)
        )  # vehicles first
        for end in ("sender", "receiver")
    )
    offered: Counter[tuple[int, int]] = Counter()
    passed = np.zeros((len(senders), len(receivers)))
    for link in links:
        cell = senders.index(link["sender"]), receivers.index(link["receiver"])
        offered[cell] += link["in_range"]
        passed[cell] += link["in_range"] * link["delivery_ratio"]
    columns = [name.removeprefix("vehicle-").replace("outside-", "out ") for name in receivers]
    percent = {cell: 100 * passed[cell] / count for cell, count in offered.items()}
    return HeatMap("To", "From", "Delivery (%)", columns, senders, percent)
