"""The part of a run's report that says why it went wrong."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.record.knowledge import Knowledge
from platoonlab.explanation import wording
from platoonlab.explanation.accounts import Account, account_of, chosen, counted, lines_by_car
from platoonlab.explanation.evidence import Evidence, Incident, fate_by, fault_of
from platoonlab.explanation.facts import HARMS, Step
from platoonlab.explanation.wording import cause_words, data_age_s, station_words
from platoonlab.report.drawing import DANGER, INK, MUTED, PALETTE, SIGNAL_COLOURS, Chart, data_url
from platoonlab.report.figures.canvas import house_style, image_bytes
from platoonlab.report.tables import TextTable

_WIDTH_IN, _PANEL_IN, _LINK_IN, _BETWEEN_IN, _BELOW_IN = 11.0, 0.95, 0.2, 0.16, 0.45
_LEFT, _RIGHT = 0.11, 0.79
_ASK_MARGIN_MPS2, _LEAST_ASK_MPS2 = 1.5, -10.0

_LOSS_COLOURS = (DANGER, PALETTE[4], PALETTE[6], PALETTE[3], PALETTE[7])
_MOST_CHARTS = 4


class AccountCard(NamedTuple):
    account: Account
    headline: str
    statements: list[tuple[str, str]]
    timeline: Chart | None
    steps: TextTable


class WhySection(NamedTuple):
    cards: list[AccountCard]
    further: str
    """A count of the accounts that have no card."""
    by_car: list[str]


def why_section(knowledge: Knowledge, incidents: Sequence[Incident]) -> WhySection:
    evidence = Evidence(knowledge, incidents)
    accounts = [account_of(evidence, incident) for incident in incidents]
    incident_of = {id(account): incident for account, incident in zip(accounts, incidents, strict=True)}
    full, rest = chosen(accounts)
    cards = []
    for number, account in enumerate(full):
        headline, timeline = wording.headline(account), None
        if number < _MOST_CHARTS:
            with house_style():
                figure = _account_figure(evidence, incident_of[id(account)], account.steps[0].t_s)
                timeline = Chart(headline, "", data_url(image_bytes(figure, "svg"), "svg"))
        header, rows = wording.step_table(account)
        steps = TextTable([heading.replace("\n", " ") for heading in header], rows, text_columns=0)
        cards.append(AccountCard(account, headline, list(wording.statements(account)), timeline, steps))
    return WhySection(cards, counted(rest), lines_by_car(rest))


def _account_figure(evidence: Evidence, incident: Incident, from_s: float) -> Figure:
    """Draw the seconds before an incident: frames, the age of the data, belief, truth and commands."""
    ticks = range(evidence.knowledge.tick(from_s), incident.tick + 1)
    steps, sources = evidence.steps(incident, ticks), evidence.sources(incident)
    is_violation = incident.kind == "red_violation"
    ages_s = _numbers([data_age_s(incident.kind, step) for step in steps])
    has_ages = bool(sources and np.isfinite(ages_s).any())
    heights_in = [_LINK_IN * (len(sources) + 1)] * bool(sources) + [0.55] * has_ages + [_PANEL_IN] * 2
    figure, panels = _panels(heights_in)
    t_s = [step.t_s for step in steps]
    if sources:
        _draw_frames(panels[0], evidence, incident, ticks)
    if has_ages:
        panels[1].plot(t_s, ages_s, color=INK, label=f"of its last {sources[0].type}")
        panels[1].set(ylabel="Age (s)", ylim=(0, None))
    (_draw_approach if is_violation else _draw_gaps)(panels[-2], t_s, steps)
    driven = slice(max(1, len(steps) - (incident.kind in HARMS)))
    _draw_commands(panels[-1], t_s[driven], steps[driven])
    for panel in panels:
        panel.axvline(t_s[-1], color=MUTED, linestyle=":", linewidth=1)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="upper left", bbox_to_anchor=(1.005, 1), borderaxespad=0, labelspacing=0.15, fontsize=8
            )
    margin_s = max(evidence.knowledge.step_s, (t_s[-1] - t_s[0]) / 100)
    panels[-1].set(xlabel="Time (s)", xlim=(t_s[0] - margin_s, t_s[-1] + margin_s))
    figure.align_ylabels(panels)
    return figure


def _panels(heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    height_in = sum(heights_in) + _BETWEEN_IN * len(heights_in) + _BELOW_IN
    figure = Figure(figsize=(_WIDTH_IN, height_in))
    grid = figure.add_gridspec(
        len(heights_in),
        height_ratios=heights_in,
        left=_LEFT,
        right=_RIGHT,
        bottom=_BELOW_IN / height_in,
        top=1 - _BETWEEN_IN / height_in,
        hspace=_BETWEEN_IN * len(heights_in) / sum(heights_in),
    )
    return figure, list(np.ravel(np.array(grid.subplots(sharex=True))))


def _draw_frames(axes: Axes, evidence: Evidence, incident: Incident, ticks: range) -> None:
    """Mark each frame at the time it was sent, with its fate at the time of the incident."""
    knowledge, sources = evidence.knowledge, evidence.sources(incident)
    marks: defaultdict[tuple[str, int | None], list[tuple[float, int]]] = defaultdict(list)
    for line, source in enumerate(sources):
        link = evidence.link(source, incident.vehicle)
        sent = link.rows["sent_tick"]
        for row in link.rows[(sent >= ticks.start) & (sent < incident.tick) & ~link.rows["duplicate"]]:
            fate = fate_by(link, row, incident.tick)
            marks[fate, None if fate == DELIVERED else fault_of(row)].append(
                (knowledge.seconds(row["sent_tick"]), line)
            )
    colours = cycle(_LOSS_COLOURS)
    for (fate, fault), places in marks.items():
        if fate == DELIVERED:
            marker, colour, label = "|", SIGNAL_COLOURS["green"], "heard"
        else:
            marker, colour = (".", MUTED) if fate == IN_FLIGHT else ("x", next(colours))
            label = cause_words(fate, fault)
        axes.plot(
            *zip(*places, strict=True), marker, color=colour, markersize=5, markeredgewidth=1.3, label=label
        )
    names = [f"{source.type}, {station_words(knowledge.stations.names[source.sender])}" for source in sources]
    axes.set_yticks(range(len(sources)), names)
    axes.set_ylim(len(sources), -1)
    axes.grid(False, axis="y")


def _draw_gaps(axes: Axes, t_s: Sequence[float], steps: Sequence[Step]) -> None:
    axes.plot(t_s, _numbers([step.gap_m for step in steps]), color=INK, label="true")
    if np.isfinite(believed_m := _numbers([step.believed_gap_m for step in steps])).any():
        axes.plot(t_s, believed_m, "--", color=PALETTE[1], label="believed")
    elif np.isfinite(radar_m := _numbers([step.radar_gap_m for step in steps])).any():
        axes.plot(t_s, radar_m, "--", color=PALETTE[1], label="by radar")
    axes.set_ylabel("Gap (m)")


def _draw_approach(axes: Axes, t_s: Sequence[float], steps: Sequence[Step]) -> None:
    to_line_m = _numbers([step.to_line_m for step in steps])
    for name, colour in SIGNAL_COLOURS.items():
        if shown := [row for row, step in enumerate(steps) if step.colour == name]:
            axes.plot(
                np.array(t_s)[shown], to_line_m[shown], ".", color=colour, label=f"the signal is {name}"
            )
    axes.set_ylabel("To the line (m)")


def _draw_commands(axes: Axes, t_s: Sequence[float], steps: Sequence[Step]) -> None:
    """Draw a line for what each layer asked, and dots where it won."""
    commands_mps2 = np.array([step.command_mps2 for step in steps])
    layers = dict.fromkeys(layer for step in steps for layer in step.asks_mps2)
    for layer, colour in zip(layers, cycle(PALETTE)):
        axes.plot(
            t_s, _numbers([step.asks_mps2.get(layer) for step in steps]), color=colour, label=f"{layer} asks"
        )
        won = [row for row, step in enumerate(steps) if step.winner == layer]
        axes.plot(np.array(t_s)[won], commands_mps2[won], "o", color=colour, markersize=3.5)
    axes.plot([], [], "o", color=MUTED, markersize=3.5, label="the one that won")
    asked_mps2 = [max(asked, _LEAST_ASK_MPS2) for step in steps for asked in step.asks_mps2.values()]
    limits_mps2 = (
        min([commands_mps2.min(), *asked_mps2]) - _ASK_MARGIN_MPS2,
        commands_mps2.max() + _ASK_MARGIN_MPS2,
    )
    axes.set(ylabel="Accel. (m/s²)", ylim=limits_mps2)


def _numbers(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array(values, float)
