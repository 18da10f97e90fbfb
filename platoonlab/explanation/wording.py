"""Puts an account into words."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.scenario.model import MOST_FAULTS
from platoonbase.text import number, printable
from platoonlab.explanation.facts import HARMS, Cause, Facts, Hearing, Spell, Step
from v2x.messages import FIRST_GHOST_STATION, FIRST_RSU_STATION, MOST_SIGNALS

_WIDTH, _LABEL_WIDTH = 100, 13
_MOST_SPELLS = 4
_BEFORE_UNIT, _NO_BREAK = re.compile(r"(?<=[0-9]) (?=(s|m|km)\b)"), "\N{NO-BREAK SPACE}"
_CAUSES = {
    "range": "out of range",
    "loss": "lost",
    "dead_radio": "lost to a dead radio",
    "jammed": "jammed",
    "building": "blocked by a building",
    "weak_signal": "too weak",
    "congestion": "dropped in congestion",
    "collision": "lost to another frame on the air",
    "half_duplex": "missed while its own radio was sending",
    "held_back": "held back by the sender's radio",
    DELIVERED: "not rejected",
    IN_FLIGHT: "still in flight",
    "undecodable": "rejected as undecodable",
    "postdated": "rejected as stamped in the future",
    "stale": "rejected as stale",
    "distrusted": "read and not believed",
}
GIVING_UP = {"silence": "messages were missed", "traffic": "the traffic left no room"}
"""Why a platoon failed to change lanes together."""
_ROLES = {
    "ahead": "ahead",
    "leader": "its leader",
    "member": "which it waited for",
    "signal": "at the signal",
}


def text(facts: Facts) -> str:
    lines = [headline(facts)]
    for label, sentence in statements(facts):
        lead = f"  {label:<{_LABEL_WIDTH - 2}}"
        lines += textwrap.wrap(
            _BEFORE_UNIT.sub(_NO_BREAK, sentence),
            _WIDTH,
            initial_indent=lead,
            subsequent_indent=" " * _LABEL_WIDTH,
        )
    header, rows = step_table(facts)
    cells = [*zip(*(heading.split("\n") for heading in header), strict=True), *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines += ["", *("  " + "  ".join(map(str.rjust, row, widths)) for row in cells)]
    return printable("\n".join(line.rstrip() for line in lines).replace(_NO_BREAK, " "))


def headline(facts: Facts) -> str:
    when, car = f"at {seconds(facts.t_s)} s", f"car {facts.vehicle}"
    match facts.kind:
        case "collision":
            return f"Collision {when}: {car} hits {_car_ahead(facts)} at {facts.impact_mps:.1f} m/s"
        case "red_violation":
            speed = _kmh(facts.steps[-1].speed_mps)
            return f"Red light {when}: {car} crosses signal {facts.signal} on red at {speed} km/h"
        case "fallback":
            return f"Fallback {when}: {car} gives up on the messages of the car ahead"
        case "changes_alone":
            return (
                f"Lone change {when}: {car} stops waiting for its platoon, as {GIVING_UP[str(facts.reason)]}"
            )
    return f"Car {facts.vehicle} {when}, at {_kmh(facts.steps[-1].speed_mps)} km/h"


def _car_ahead(facts: Facts) -> str:
    return "one of SUMO's cars" if facts.ahead is None else f"car {facts.ahead}"


def statements(facts: Facts) -> Iterator[tuple[str, str]]:
    """Yield an account's sentences, each with its label."""
    if not facts.has_radio:
        yield "Heard", "Nothing: it has no radio."
    for hearing in facts.hearing:
        first = facts.hearing[0]
        if hearing.role == "leader" and replace(hearing, sender=first.sender, role=first.role) == first:
            yield "", f"The same goes for {_sender(hearing)}."
        else:
            yield from _heard(hearing)
            if hearing.false:
                false = f"{_count(hearing.false)} were false: {_causes(hearing.false)}"
                yield "Lied to", f"Of its {hearing.type}s in the seconds before, {false}."
    for index, fault in facts.faults.items():
        yield f"Fault {index}", f"{fault}."
    if change := facts.lane_change:
        yield (
            "Lane",
            f"At {seconds(change.t_s)} s it began to change from lane {change.from_lane} to {change.lane}.",
        )
    if facts.signal is not None:
        yield "Signal", _signal(facts)
    if facts.kind not in ("red_violation", "changes_alone"):
        yield "Believed", _believed(facts)
    yield "Asked", _asked(_decisive(facts))
    for vehicle in dict.fromkeys(spell.vehicle for spell in facts.spells):
        yield f"Car {vehicle}", _driven([spell for spell in facts.spells if spell.vehicle == vehicle])


def step_table(facts: Facts) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of an account's steps, without the columns that have nothing to show."""
    tells_gap = any(step.believed_gap_m is not None for step in facts.steps)
    kind = facts.hearing[0].type if facts.hearing else ""
    of_front: dict[str, Callable[[Step], str]] = {
        "believed\ngap m": lambda step: number(step.believed_gap_m, ".1f"),
        "radar\ngap m": lambda step: number(None if tells_gap else step.radar_gap_m, ".1f"),
        "true\ngap m": lambda step: number(step.gap_m, ".1f"),
        "believed\nahead km/h": lambda step: _kmh(step.believed_front_speed_mps),
        "true\nahead km/h": lambda step: _kmh(step.front_speed_mps),
    }
    of_signal: dict[str, Callable[[Step], str]] = {
        "to line\nm": lambda step: number(step.to_line_m, ".1f"),
        "signal\nshows": lambda step: step.colour or "–",
        "signal\nin sight": lambda step: "yes" if step.sees_signal else "no",
    }
    columns: dict[str, Callable[[Step], str]] = {
        "time\ns": lambda step: seconds(step.t_s),
        f"{kind} age\ns": lambda step: number(data_age_s(facts.kind, step), ".2f"),
        **(of_signal if facts.kind == "red_violation" else of_front),
        "own\nkm/h": lambda step: _kmh(step.speed_mps),
        "command\nm/s²": lambda step: f"{step.command_mps2:z.1f}",
        "set\nby": lambda step: step.winner,
    }
    cells = {heading: [cell(step) for step in facts.steps] for heading, cell in columns.items()}
    cells = {heading: column for heading, column in cells.items() if set(column) != {"–"}}
    return list(cells), [list(row) for row in zip(*cells.values(), strict=True)]


def data_age_s(kind: str, step: Step) -> float | None:
    """Return the age of the data that the car drove by if it told, or else of the newest that it had."""
    return step.heard_age_s if kind == "red_violation" or step.age_s is None else step.age_s


def seconds(t_s: float) -> str:
    return str(round(t_s, 3))


def station_words(name: str) -> str:
    return name.replace("vehicle-", "car ")


def station_id_words(station_id: int) -> str:
    if station_id < FIRST_RSU_STATION:
        return f"car {station_id}"
    if station_id < FIRST_RSU_STATION + MOST_SIGNALS:
        return f"rsu-{station_id - FIRST_RSU_STATION}"
    is_ghost = FIRST_GHOST_STATION <= station_id < FIRST_GHOST_STATION + MOST_FAULTS
    return f"{'ghost' if is_ghost else 'station'} {station_id}"


def cause_words(cause: str, fault: int | None = None) -> str:
    words = _CAUSES.get(cause, f"dropped by the channel model ({cause})")
    if fault is not None:
        return f"{words} (fault {fault})"
    return f"{words} (channel.loss)" if cause == "loss" else words


def _heard(hearing: Hearing) -> Iterator[tuple[str, str]]:
    kind, last = hearing.type, hearing.last
    sender = _sender(hearing)
    if last is None or hearing.age_s is None:
        rest = (
            f"Of {_count(hearing.missed)} sent: {_causes(hearing.missed)}"
            if hearing.missed
            else "None was sent"
        )
        yield "Heard", f"No {kind} yet from {sender}. {rest}."
        return
    marks = ["with a bit flipped"] * last.corrupted + [f"under fault {last.fault}"] * (last.fault is not None)
    read = " ".join([f"read at {seconds(last.read_s)} s", *marks])
    since = f"Of {_count(hearing.missed)} sent since: {_causes(hearing.missed)}." if hearing.missed else ""
    age = f"{seconds(hearing.age_s)} s old"
    yield (
        "Heard",
        f"The last {kind} from {sender} is {age}: sent at {seconds(last.sent_s)} s, {read}. {since}",
    )
    if silence := hearing.silence:
        span = f"from {seconds(silence.from_s)} to {seconds(silence.until_s)} s"
        yield "", f"Before that it had no new one {span}: {_causes(silence.missed)}."


def _sender(hearing: Hearing) -> str:
    return f"{station_words(hearing.sender)} ({_ROLES[hearing.role]})"


def _count(causes: Sequence[Cause]) -> int:
    return sum(cause.frames for cause in causes)


def _causes(causes: Sequence[Cause]) -> str:
    return ", ".join(f"{each.frames} {cause_words(each.cause, each.fault)}" for each in causes)


def _decisive(facts: Facts) -> Step:
    """Return the step that tells why: for a harm, the one before it."""
    return facts.steps[-2:][0] if facts.kind in HARMS else facts.steps[-1]


def _believed(facts: Facts) -> str:
    step = _decisive(facts)
    if step.believed_gap_m is not None:
        told = f"a gap of {step.believed_gap_m:z.1f} m"
        if step.believed_front_speed_mps is not None:
            told += f" to a car at {_kmh(step.believed_front_speed_mps)} km/h"
    else:
        told = "its strategy told of no gap"
    true = "there was none"
    if step.gap_m is not None:
        true = f"it was {step.gap_m:z.1f} m to {_car_ahead(facts)} at {_kmh(step.front_speed_mps)} km/h"
    parts = [f"At {seconds(step.t_s)} s, {told}; {true}."]
    if facts.has_radio:
        parts.append("No radar echo." if step.radar_gap_m is None else f"Radar: {step.radar_gap_m:z.1f} m.")
    if step.believed_front not in (None, facts.ahead):
        parts.append(f"It took {station_id_words(step.believed_front or 0)} for the car ahead.")
    elif step.age_s is not None and seconds(step.age_s) != seconds(step.heard_age_s or 0.0):
        parts.append(f"It went by a PCM that it took to be {seconds(step.age_s)} s old.")
    return " ".join(parts)


def _signal(facts: Facts) -> str:
    steps, name = facts.steps, f"Signal {facts.signal}"
    if facts.kind != "red_violation":
        sight = "in sight" if steps[-1].sees_signal else "not in sight"
        return f"{name} is {steps[-1].colour}, {number(steps[-1].to_line_m, '.0f')} m ahead and {sight}."
    changes = [
        f"{step.colour} at {seconds(step.t_s)} s, with the car {number(step.to_line_m, '.1f')} m from "
        f"the line at {_kmh(step.speed_mps)} km/h"
        for before, step in pairwise(steps)
        if step.colour != before.colour
    ]
    if not changes:
        return f"{name} had been {steps[0].colour} since {seconds(steps[0].t_s)} s or earlier."
    return f"{name} turned {'; '.join(changes)}."


def _asked(step: Step) -> str:
    won_mps2 = step.asks_mps2.get(step.winner, step.command_mps2)
    others = sorted((asked, layer) for layer, asked in step.asks_mps2.items() if layer != step.winner)
    sentence = f"At {seconds(step.t_s)} s, {step.winner} won with {won_mps2:z.1f} m/s²"
    if abs(won_mps2 - step.command_mps2) > 0.05:
        sentence += f", which the car's limit cut to {step.command_mps2:z.1f}"
    rest = ", ".join(f"{layer} {asked:z.1f}" for asked, layer in others)
    return f"{sentence}. The others: {rest}." if rest else f"{sentence}."


def _driven(spells: Sequence[Spell]) -> str:
    def told(spell: Spell) -> str:
        span = " to ".join(dict.fromkeys(f"{each:z.1f}" for each in (spell.least_mps2, spell.most_mps2)))
        return f"{spell.winner} ({span} m/s²)"

    first, *later = spells[-_MOST_SPELLS:]
    turns = "".join(f", from {seconds(spell.from_s)} s by {told(spell)}" for spell in later)
    return f"At {seconds(first.from_s)} s driven by {told(first)}{turns}."


def _kmh(speed_mps: float | None) -> str:
    return number(None if speed_mps is None else speed_mps * 3.6, ".0f")
