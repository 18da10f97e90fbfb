"""Explains the collisions, red-light violations, fallbacks and lone changes of lane of a recorded run.

Many accounts are shortened to a page or two: the first are told in full, and the rest counted car by car.
"""

import dataclasses
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from agents.types import CHANGES_ALONE
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import read_run, reporting_damage
from platoonbase.errors import InputError
from platoonlab.explanation.evidence import Evidence, Incident, hearing
from platoonlab.explanation.facts import HARMS, Facts, Hearing, Spell, Step
from platoonlab.explanation.wording import GIVING_UP, cause_words, headline, seconds, text

_LEAD_UP_S = {"collision": 4.0, "red_violation": 5.0, "fallback": 1.0, CHANGES_ALONE: 6.0, "moment": 2.0}
"""The least that the steps cover. They go further back if a silence does."""
_EVEN_STEPS = 5
_MOST_TURNS = 3
_IN_FULL = {"collision": 4, "red_violation": 3, "fallback": 2, CHANGES_ALONE: 2}
_MOST_LINES = 12
_MOST_TIMES = 4
_NOUNS = {
    "collision": "collision",
    "red_violation": "red-light violation",
    "fallback": "fallback",
    CHANGES_ALONE: "lone change",
}


@dataclass(frozen=True, repr=False)
class Account(Facts):
    """The explanation of one moment of one car. `str(account)` gives it in words."""

    def __str__(self) -> str:
        return text(self)

    def __repr__(self) -> str:
        return f"<Account: {headline(self)}>"

    def as_dict(self) -> dict[str, Any]:
        """Return its fields and its `text`, ready for JSON."""
        return {**dataclasses.asdict(self), "text": str(self)}


def accounts_of(folder: Path, vehicle: int | None = None, at_s: float | None = None) -> list[Account]:
    """Explain each collision and violation and then each lesser failure, or else the time `at_s`."""
    with reporting_damage(folder):
        knowledge = Knowledge(read_run(folder))
        return accounts_for(knowledge, incidents_of(knowledge, vehicle, at_s))


def incidents_of(knowledge: Knowledge, vehicle: object = None, at_s: object = None) -> list[Incident]:
    """Return the incidents to explain. Those after the end of a killed run's record are left out."""
    vehicles = range(knowledge.vehicles) if vehicle is None else [knowledge.checked_vehicle(vehicle)]
    if at_s is not None:
        tick = _checked_tick(knowledge, at_s)
        return [Incident("moment", tick, each) for each in vehicles]
    found = [each for each in _events(knowledge) if each.vehicle in vehicles]
    return sorted(
        (each for each in found if each.tick <= knowledge.last_tick), key=lambda each: each.kind not in HARMS
    )


def unrecorded(knowledge: Knowledge, vehicle: int | None) -> int:
    """Count the incidents that came after the end of the record."""
    return sum(
        each.tick > knowledge.last_tick and vehicle in (None, each.vehicle) for each in _events(knowledge)
    )


def accounts_for(knowledge: Knowledge, incidents: Sequence[Incident]) -> list[Account]:
    if not incidents:
        return []
    evidence = Evidence(knowledge, incidents)
    return [account_of(evidence, incident) for incident in incidents]


def account_of(evidence: Evidence, incident: Incident) -> Account:
    knowledge, vehicle, before = evidence.knowledge, incident.vehicle, evidence.ticks_before(incident)
    heard = [
        hearing(knowledge, evidence.link(source, vehicle), source, before.start, incident.tick)
        for source in evidence.sources(incident)
    ]
    ticks = range(max(before.start, _first_tick(evidence, incident, heard)), before.stop)
    leading_up = (ticks[:-1] or ticks) if incident.kind in HARMS else ticks
    ahead, spells = evidence.ahead_of(vehicle, incident.tick), _spells(evidence, vehicle, leading_up)
    if incident.kind == "collision":
        ahead = None if incident.stranger else next(iter(incident.others), ahead)
    turns = [knowledge.tick(spell.from_s) for spell in spells[1:][-_MOST_TURNS:]]
    if incident.kind == "collision" and ahead is not None:
        spells += _spells(evidence, ahead, leading_up)
    return Account(
        kind=incident.kind,
        t_s=knowledge.seconds(incident.tick),
        vehicle=vehicle,
        ahead=ahead,
        signal=evidence.signal(incident),
        impact_mps=incident.impact_mps,
        has_radio=bool(knowledge.stations.listens[vehicle]),
        hearing=heard,
        faults={number: evidence.faults[number] for number in _faults_named(heard)},
        spells=spells,
        steps=_telling_steps(evidence, incident, ticks, turns),
        lane_change=evidence.lane_change(incident),
        reason=incident.reason,
    )


def _events(knowledge: Knowledge) -> list[Incident]:
    return [
        Incident(
            event["type"],
            knowledge.tick(event["t"]),
            event["vehicle"],
            event["signal"] if event["type"] == "red_violation" else None,
            event["impact_mps"] if event["type"] == "collision" else None,
            event.get("stranger"),
            _others(knowledge, event),
            event["reason"] if event["type"] == CHANGES_ALONE else None,
        )
        for event in knowledge.run.events()
        # A road that leaves no room to change lanes together is no failure.
        if event["type"] in (*HARMS, "fallback")
        or (event["type"] == CHANGES_ALONE and event.get("reason") in GIVING_UP)
    ]


def _others(knowledge: Knowledge, event: Mapping[str, Any]) -> tuple[int, ...]:
    named = event.get("waited_for") if event["type"] == CHANGES_ALONE else [event.get("other")]
    return tuple(car for car in named if car in range(knowledge.vehicles)) if isinstance(named, list) else ()


def _checked_tick(knowledge: Knowledge, at_s: object) -> int:
    end_s = knowledge.seconds(knowledge.last_tick)
    t_s = float(at_s) if isinstance(at_s, Real) and not isinstance(at_s, bool) else math.nan
    if not 0 <= t_s < end_s + knowledge.step_s / 2:
        raise InputError(
            f"{knowledge.run.folder}: the time (--at, at_s) is {at_s!r:.40}, and the record goes from 0 to "
            f"{end_s:g} s. Give seconds within that."
        )
    return min(knowledge.tick(t_s), knowledge.last_tick)


def _first_tick(evidence: Evidence, incident: Incident, heard: Sequence[Hearing]) -> int:
    """Return the tick at which an account begins."""
    knowledge = evidence.knowledge
    first_tick = incident.tick - knowledge.tick(_LEAD_UP_S[incident.kind])
    if incident.kind == "red_violation":
        # Back to the last green, where the look back reaches it.
        amber_and_red = [tick - 1 for tick in evidence.colour_changes(incident) if tick < incident.tick][-2:]
        first_tick = min([first_tick, *amber_and_red])
    if incident.kind == "moment" or not heard or heard[0].last is None:
        return first_tick
    silence = heard[0].silence
    return min(first_tick, knowledge.tick(silence.from_s if silence else heard[0].last.sent_s))


def _spells(evidence: Evidence, vehicle: int, ticks: range) -> list[Spell]:
    spells, seconds = [], evidence.knowledge.seconds
    for winner, commands in itertools.groupby(evidence.commands(vehicle, ticks), lambda each: each[1]):
        own_ticks, _, commands_mps2 = zip(*commands, strict=True)
        span_s = seconds(own_ticks[0]), seconds(own_ticks[-1])
        spells.append(Spell(vehicle, winner, *span_s, min(commands_mps2), max(commands_mps2)))
    return spells


def _telling_steps(evidence: Evidence, incident: Incident, ticks: range, turns: Sequence[int]) -> list[Step]:
    """Choose the ticks to show: some at even times, and where the winning layer or the signal changed."""
    even = np.linspace(ticks[0], ticks[-1], _EVEN_STEPS).round().astype(int).tolist()
    changes = [tick for tick in evidence.colour_changes(incident) if tick in ticks]
    last_free = ticks[-2:-1] if incident.kind in HARMS else ()
    return evidence.steps(incident, sorted({*even, *turns, *changes, *last_free}))


def _faults_named(heard: Sequence[Hearing]) -> list[int]:
    missed = (
        cause
        for each in heard
        for cause in (*each.missed, *each.false, *(each.silence.missed if each.silence else ()))
    )
    numbers = {*(cause.fault for cause in missed), *(each.last.fault for each in heard if each.last)}
    return sorted(number for number in numbers if number is not None)


def chosen(accounts: Sequence[Account]) -> tuple[list[Account], list[Account]]:
    """Return the accounts to tell in full, which are the first of each kind, and the rest."""
    seen: Counter[str] = Counter()
    full: list[Account] = []
    rest: list[Account] = []
    for account in accounts:
        seen[account.kind] += 1
        (full if seen[account.kind] <= _IN_FULL.get(account.kind, len(accounts)) else rest).append(account)
    return full, rest


def counted(accounts: Sequence[Account]) -> str:
    """Count accounts in words, such as `2 collisions, 1 fallback`."""
    kinds = Counter(account.kind for account in accounts)
    return ", ".join(f"{count} {_NOUNS[kind]}{'s' * (count > 1)}" for kind, count in kinds.items())


def lines_by_car(accounts: Sequence[Account]) -> list[str]:
    groups: defaultdict[tuple[str, int], list[Account]] = defaultdict(list)
    for account in accounts:
        groups[account.kind, account.vehicle].append(account)
    ranked = sorted(groups.values(), key=lambda group: (group[0].kind not in HARMS, -len(group)))
    lines = [_line(group) for group in ranked[:_MOST_LINES]]
    if others := [account for group in ranked[_MOST_LINES:] for account in group]:
        lines.append(f"Other cars: {counted(others)}")
    return lines


def _line(accounts: Sequence[Account]) -> str:
    times = [seconds(account.t_s) for account in accounts[:_MOST_TIMES]]
    times += ["…"] * (len(accounts) > _MOST_TIMES)
    missed: Counter[str] = Counter()
    for account in accounts:
        for cause in account.hearing[0].missed if account.hearing else ():
            missed[cause_words(cause.cause, cause.fault)] += cause.frames
    why = f"; frames {'mostly ' * (len(missed) > 1)}{missed.most_common(1)[0][0]}" if missed else ""
    return f"Car {accounts[0].vehicle}: {counted(accounts)}, at {', '.join(times)} s{why}"
